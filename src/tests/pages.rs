//! The pages under docs/ that come from the code. `FLOORCHECK_BLESS=1 cargo test --lib pages` writes them anew.

use super::cases::EXCERPTED;
use crate::machine::{self, Basis, Event, Facts, Machine, Row, State, States, Store, Timer};
use crate::report::generated::assert_current;
use crate::rule::Rule;
use crate::wire::Kind;
use std::collections::{BTreeMap, BTreeSet};

const COVERAGE: &str = include_str!("../../docs/coverage.md");
const GENERATED: &str = "<!-- Generated from the code: FLOORCHECK_BLESS=1 cargo test --lib pages -->";

fn short(basis: Basis) -> &'static str {
    ["text", "notes", "code", "deduced"][basis as usize]
}

fn rules_page() -> String {
    let mut page = format!(
        "# Rules\n\n{GENERATED}\n\n\
         `floorcheck rules` lists these {} rules, and `floorcheck explain RULE` shows one. Clauses are those of\n\
         3GPP TS 24.380; a finding may cite a narrower one. The full specification was not available, so each rule\n\
         says what it rests on, and [coverage.md](coverage.md) explains those sources.\n\n\
         A finding has its rule's default severity, which `[rules]` in the config changes. It is at most a warning where\n\
         something legal that no capture shows could explain it, and under `--assume-loss` where a lost packet could.\n\n\
         | Rule | Default | Clause | Rests on |\n|---|---|---|---|\n",
        Rule::ALL.len()
    );
    let infos = || Rule::ALL.iter().map(|rule| rule.info());
    for info in infos() {
        let clause = if info.clause.is_empty() { "-" } else { info.clause };
        let basis = info.basis.map_or("-", Basis::describe);
        page += &format!("| [`{0}`](#{0}) | {1} | {clause} | {basis} |\n", info.name, info.severity);
    }
    for info in infos() {
        page += &format!("\n## {}\n\n{}\n\n- Usual causes: {}\n", info.name, info.meaning, info.causes);
        if let Some(excuses) = Some(info.excuses).filter(|&text| text != "None.") {
            page += &excuses
                .strip_prefix("None. ")
                .map_or_else(|| format!("- Not reported for: {excuses}\n"), |remark| format!("- {remark}\n"));
        }
    }
    page
}

/// A state that a running timer splits has its name twice.
fn state_name(machine: &'static Machine, state: State) -> String {
    let name = machine.state_name(state);
    if state > 1 && machine.state_name(state >> 1) == name { format!("{name} (granted)") } else { name.to_owned() }
}

fn state_list(machine: &'static Machine, states: States) -> String {
    Machine::each(states).map(|state| state_name(machine, state)).collect::<Vec<_>>().join(", ")
}

fn diagram(machine: &'static Machine) -> String {
    let id = |state: State| format!("s{}", state.trailing_zeros());
    let mut edges: BTreeMap<(State, State), BTreeSet<String>> = BTreeMap::new();
    let is_entry = |row: &&Row| matches!(row.event, Event::EnterIdle | Event::EnterTaken | Event::EnterRevoke);
    for row in machine.rows.iter().filter(|row| !is_entry(row)) {
        // A further guard can change where the entry procedure ends.
        let own = row.guard.map_or(Facts::NONE, Facts::of);
        let further = machine.rows.iter().filter(is_entry).filter_map(|entry| Some(own.with(entry.guard?, true)));
        for facts in further.chain([own]) {
            for from in Machine::each(row.from) {
                if let Some((taken, to)) = machine.run(from, row.event, facts).filter(|&(_, to)| to != from) {
                    let label = format!("{} ({})", taken.event, taken.clause).replace(':', "");
                    edges.entry((from, to)).or_default().insert(label);
                }
            }
        }
    }
    let mut text = "```mermaid\nstateDiagram-v2\n".to_owned();
    for state in Machine::each((1 << machine.states.len()) - 1) {
        text += &format!("    state \"{}\" as {}\n", state_name(machine, state), id(state));
    }
    text += "    [*] --> s0\n";
    for ((from, to), labels) in edges {
        text += &format!("    {} --> {}: {}\n", id(from), id(to), Vec::from_iter(labels).join("<br>"));
    }
    text + "```\n"
}

fn actions(row: &Row) -> String {
    let timers = |sign: &'static str, timers: &'static [Timer]| timers.iter().map(move |it| format!("{sign}{it:?}"));
    let flags = [(row.acks, "Ack if asked"), (row.passes, "pass on")];
    let mut actions: Vec<_> = flags.iter().filter(|(set, _)| *set).map(|(_, text)| text.to_string()).collect();
    actions.extend(row.sends.iter().map(Kind::to_string));
    actions.extend(row.cause.map(|cause| format!("cause {cause}")));
    actions.extend(timers("+", row.starts).chain(timers("(+)", row.ensures)).chain(timers("-", row.stops)));
    let stored = match row.store {
        Store::Keep => None,
        Store::Own => Some("arbitrator = itself"),
        Store::Sender => Some("arbitrator = sender"),
        Store::Grantee => Some("arbitrator = grantee"),
        Store::Candidate => Some("candidate = grantee"),
        Store::Clear => Some("no arbitrator"),
    };
    actions.extend(stored.map(str::to_owned));
    actions.join(", ")
}

fn machine_section(machine: &'static Machine) -> String {
    let mut text = format!("\n## {} ({})\n\n{}\n", machine.name, machine.clause, diagram(machine));
    text += "| Clause | State | Event | If | Does | Next | Basis |\n|---|---|---|---|---|---|---|\n";
    for row in machine.rows {
        let next = match row.then {
            Some(entry) => format!("as for \"{entry}\""),
            None if Machine::each(row.from).all(|state| row.next(state) == state) => "=".to_owned(),
            None => state_name(machine, row.next(row.from)),
        };
        let guard = row.guard.map(|guard| guard.to_string()).unwrap_or_default();
        let from = state_list(machine, row.from);
        let basis = short(row.basis);
        text +=
            &format!("| {} | {from} | {} | {guard} | {} | {next} | {basis} |\n", row.clause, row.event, actions(row));
    }
    text + &format!("| {} | any | any other | | discard | = | |\n", machine.discard_clause)
}

fn machines_page() -> String {
    let mut page = format!(
        "# State machines\n\n{GENERATED}\n\n\
         These are the tables in `src/machine`: `check` observes them, `timeline` reports their steps under the names\n\
         in the headings, and `synth` drives them. A diagram has the steps that change the state, and its table has\n\
         every procedure. Of the rows for a state and an event, the first whose condition holds applies.\n\n\
         | Notation | Meaning |\n|---|---|\n\
         | R: X | X is received from the peer |\n\
         | S: X | X is to be sent; another machine or the user hands it over |\n\
         | +T, (+)T, -T | Start or restart the timer, start it unless it runs, stop it |\n\
         | = | The state stays |\n\
         | (granted) | The same state of the specification, while T132 or T233 waits for the user |\n\
         | Basis | What the row rests on; see [coverage.md](coverage.md#sources) |\n\n\
         The full specification was not available, so a missing row does not prove that a step is illegal.\n\n\
         | Machine | Clause | Rows on text | on notes | on code | deduced |\n|---|---|---|---|---|---|\n"
    );
    for machine in machine::ALL {
        let count = |basis| machine.rows.iter().filter(|row| row.basis == basis).count().to_string();
        let counts = [Basis::Text, Basis::Notes, Basis::Code, Basis::Deduced].map(count).join(" | ");
        page += &format!("| {} | {} | {counts} |\n", machine.name, machine.clause);
    }
    page + &machine::ALL.map(machine_section).concat()
}

#[test]
fn the_rule_reference_is_current() {
    assert_current("docs/rules.md", rules_page());
}

#[test]
fn the_state_diagrams_are_current() {
    assert_current("docs/machines.md", machines_page());
}

#[test]
fn the_coverage_page_has_every_clause_with_its_source() {
    let rows: Vec<Vec<_>> = COVERAGE.lines().map(|line| line.split('|').map(str::trim).collect()).collect();
    let sources = |clause: &str| {
        let of_clause = rows.iter().filter(|cells| cells.len() > 2 && cells[1].split(", ").any(|it| it == clause));
        of_clause.flat_map(|cells| cells[cells.len() - 2].split(", ")).collect::<Vec<_>>()
    };
    for row in machine::ALL.iter().flat_map(|machine| machine.rows) {
        assert!(sources(row.clause).contains(&short(row.basis)), "{} on {}", row.clause, short(row.basis));
    }
    for clause in EXCERPTED {
        assert!(!sources(clause).is_empty(), "{clause}");
    }
}

#[test]
fn the_coverage_page_has_every_rule_under_its_source() {
    for info in Rule::ALL.iter().map(|rule| rule.info()) {
        let start = format!("| {} |", info.basis.map_or("none", short));
        let name = format!("`{}`", info.name);
        assert!(COVERAGE.lines().any(|line| line.starts_with(&start) && line.contains(&name)), "{name}");
    }
}

#[test]
fn each_rule_of_the_protocol_says_what_it_checks() {
    for info in Rule::ALL.iter().map(|rule| rule.info()) {
        assert_eq!(info.question.is_empty(), info.basis.is_none(), "{}", info.name);
    }
}
