//! The `[expect]` section.

use super::walk::*;
use crate::capture::time::MILLI;
use crate::machine::Timer;
use crate::outputs::{Expectations, MeasureBound, TimerBounds};
use crate::report::coverage::clauses_in;
use crate::report::stats::{MEASURES, STATISTICS};
use crate::wire::Kind;
use std::collections::BTreeSet;

/// Besides those of the measures.
pub const KEYS: [&str; 7] =
    ["min_calls", "messages", "uplink_loss_percent", "downlink_loss_percent", "timers", "clauses", "coverage"];

pub fn read(section: &TomlItem<'_>) -> TomlResult<Expectations> {
    let mut expectations = Expectations::default();
    let keys = MEASURES.into_iter().map(|(key, _)| key).chain(KEYS);
    for ((index, key), item) in
        entries(table(section)?, "key", keys.enumerate().map(|(index, key)| (key, (index, key))))?
    {
        match key {
            "min_calls" => expectations.min_calls = number(item, 0..=u32::MAX)? as usize,
            "messages" => {
                let kinds = || Kind::all().filter(|&kind| kind != Kind::Unknown).map(|kind| (kind.name(), kind));
                let names = list(item, r#"a list, such as ["Floor Granted"]"#)?;
                expectations.messages =
                    names.iter().map(|name| one_of(name, "message", kinds())).collect::<TomlResult<_>>()?;
            }
            "uplink_loss_percent" => expectations.losses[0] = Some(percent(item)?),
            "downlink_loss_percent" => expectations.losses[1] = Some(percent(item)?),
            "timers" => expectations.timers = timers(item)?,
            "clauses" => expectations.clauses = clauses(item)?,
            "coverage" => expectations.coverage = clauses(item)?,
            _ => {
                for (statistic, bound) in entries(table(item)?, "statistic", STATISTICS.into_iter().zip(0..))? {
                    expectations.bounds.push(MeasureBound { measure: index, statistic, millis: millis(bound)? });
                }
            }
        }
    }
    Ok(expectations)
}

fn decimal(item: &TomlItem<'_>) -> Option<f64> {
    number(item, 0..=u32::MAX).map(f64::from).ok().or_else(|| item.get_ref().as_float()?.as_str().parse().ok())
}

fn millis(item: &TomlItem<'_>) -> TomlResult<f64> {
    let found = decimal(item).or_else(|| Some(time(item).ok()? as f64 / MILLI as f64));
    expect(item, found.filter(|&millis| millis >= 0.0), r#"milliseconds, as 300 or "300ms""#)
}

fn percent(item: &TomlItem<'_>) -> TomlResult<f64> {
    expect(item, decimal(item).filter(|it| (0.0..=100.0).contains(it)), "a number from 0 to 100")
}

fn timers(section: &TomlItem<'_>) -> TomlResult<Vec<TimerBounds>> {
    let timers = Timer::DEFAULTS.into_iter().map(|(timer, ..)| (format!("{timer:?}"), timer));
    let bounds = |(timer, item)| {
        let [min, max, max_sends] = fields(table(item)?, ["min", "max", "max_sends"])?;
        let min = min.map(millis).transpose()?;
        let max = max.map(millis).transpose()?;
        Ok(TimerBounds { timer, min, max, max_sends: max_sends.map(|it| number(it, 1..=65_535)).transpose()? })
    };
    entries(table(section)?, "timer", timers)?.into_iter().map(bounds).collect()
}

fn clauses(item: &TomlItem<'_>) -> TomlResult<BTreeSet<String>> {
    let mut clauses = BTreeSet::new();
    for clause in list(item, r#"a list, such as ["6.2.4.4.2", "6.3.4"]"#)? {
        clauses.extend(at(clause, clauses_in(text(clause)?))?);
    }
    Ok(clauses)
}
