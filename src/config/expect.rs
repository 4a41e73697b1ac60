//! The `[expect]` section.

use super::test::{check_spelling, read_findings, read_never, read_steps};
use super::walk::*;
use crate::capture::time::MILLI;
use crate::machine::Timer;
use crate::outputs::steps::Test;
use crate::outputs::{Expectations, MeasureBound, TimerBounds};
use crate::report::coverage::clauses_in;
use crate::report::stats::{MEASURES, STATISTICS};
use crate::wire::Kind;
use std::collections::BTreeSet;

/// Besides those of the measures.
const KEYS: [&str; 10] = [
    "steps",
    "never",
    "findings",
    "min_calls",
    "messages",
    "uplink_loss_percent",
    "downlink_loss_percent",
    "timers",
    "clauses",
    "coverage",
];

pub fn keys() -> impl Iterator<Item = &'static str> + Clone {
    MEASURES.into_iter().map(|(key, _)| key).chain(KEYS)
}

/// A key that the section has replaces the same in `expectations` or in `test`.
pub fn read(section: &TomlItem<'_>, expectations: &mut Expectations, test: &mut Test) -> TomlResult<()> {
    for ((index, key), item) in
        entries(table(section)?, "key", keys().enumerate().map(|(index, key)| (key, (index, key))))?
    {
        match key {
            "steps" => read_steps(item, test)?,
            "never" => read_never(item, test)?,
            "findings" => read_findings(item, test)?,
            "min_calls" => expectations.min_calls = number(item, 0..=u32::MAX)? as usize,
            "messages" => {
                let kinds = || Kind::all().filter(|&kind| kind != Kind::Unknown).map(|kind| (kind.name(), kind));
                let names = list(item, r#"a list, such as ["Floor Granted"]"#)?;
                expectations.messages =
                    names.iter().map(|name| one_of(name, "message", kinds())).collect::<TomlResult<_>>()?;
            }
            "uplink_loss_percent" => expectations.losses[0] = Some(percent(item)?),
            "downlink_loss_percent" => expectations.losses[1] = Some(percent(item)?),
            "timers" => {
                for bounds in timers(item)? {
                    expectations.timers.retain(|old| old.timer != bounds.timer);
                    expectations.timers.push(bounds);
                }
            }
            "clauses" => expectations.clauses = clauses(item)?,
            "coverage" => expectations.coverage = clauses(item)?,
            _ => {
                for (statistic, bound) in entries(table(item)?, "statistic", STATISTICS.into_iter().zip(0..))? {
                    expectations.bounds.retain(|old| (old.measure, old.statistic) != (index, statistic));
                    expectations.bounds.push(MeasureBound { measure: index, statistic, millis: millis(bound)? });
                }
            }
        }
    }
    for (key, steps) in [("steps", &test.steps), ("never", &test.never)] {
        if let Some(item) = table(section)?.get(key) {
            check_spelling(item, steps, test)?;
        }
    }
    Ok(())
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
