//! Plays both exchanges of each example that `explain` shows.

use super::analyse;
use super::script::{Script, with_parts};
use crate::outputs::{Options, Request, message_row};
use crate::report::example::{self, ExampleLine, Exchange};
use crate::rule::Rule;
use crate::rules::MessageOnLeg;
use crate::rules::ReplayView;

/// The name of the last control message so far.
fn last_message(script: &Script) -> &'static str {
    let mut name = "";
    let mut note = |on_leg: &MessageOnLeg<'_>, _: ReplayView<'_>| {
        name = message_row(on_leg).message;
        true
    };
    analyse(&script.capture(), &Options::default(), Request { on_message: Some(&mut note), ..Request::default() });
    name
}

/// Where an exchange departs from its marks and its captions.
fn departures(rule: &str, side: Exchange) -> Vec<String> {
    let mut script = Script::blank();
    let mut departures = Vec::new();
    for ExampleLine { step, caption, .. } in
        example::lines(rule).filter(|line| line.only.is_none_or(|only| only == side))
    {
        for line in with_parts(step).iter() {
            script.line(line);
        }
        let Some((caption, (_, sent))) = caption.zip(step.split_once(' ').filter(|it| it.0.contains('>'))) else {
            continue;
        };
        let name = match sent.split(' ').next() {
            Some("invite") => "SIP INVITE",
            Some("ok") => "SIP 200",
            Some("bye") => "SIP BYE",
            Some("rtp") => "RTP",
            _ => last_message(&script),
        };
        departures.extend((!caption.starts_with(name)).then(|| format!("`{caption}` is {name}")));
    }
    let report = crate::check_reader(&script.capture()[..], &Options::from_toml(&script.config).unwrap());
    let found: Vec<_> = report.findings.iter().map(|it| (it.frame, &*it.rule)).collect();
    let marked: Vec<_> = script.findings.iter().map(|(frame, rule, _)| (*frame, &**rule)).collect();
    if found != marked || found.iter().any(|it| it.1 != rule) || found.is_empty() != (side == Exchange::Right) {
        departures.push(format!("marked {marked:?}, found {found:?}"));
    }
    departures.into_iter().map(|text| format!("{rule}, {side:?}: {text}")).collect()
}

#[test]
fn the_faulty_exchange_breaks_its_rule_alone_and_the_right_one_breaks_none() {
    let rules = Rule::ALL.iter().map(|rule| rule.name()).filter(|rule| example::lines(rule).next().is_some());
    let all: Vec<_> = rules
        .flat_map(|rule| [Exchange::Faulty, Exchange::Right].map(|side| departures(rule, side)))
        .flatten()
        .collect();
    assert!(all.is_empty() && example::lines("missing-ack").count() > 0, "\n{}", all.join("\n"));
}
