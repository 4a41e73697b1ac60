//! The report of `coverage`. It is made of each file's counts alone, so merged reports equal one run over all the files.

pub mod markdown;
pub mod table;

use super::SCHEMA;
use crate::machine::{self, Event, Facts, Machine, Row};
use crate::replay::can_show;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};

/// Explains the column of that name.
pub const NOT_VISIBLE: &str = "Not visible: the procedure sends nothing, or just what another one sends.";

/// How often each row was taken, by its `id`. A row that never was has no entry.
pub type Counts = BTreeMap<String, u64>;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct FileCoverage {
    pub path: String,
    /// Why the file could not be read to its end.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    pub messages: u64,
    /// By the `id` of each transition that it shows.
    pub counts: Counts,
}

/// One row of a machine.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Procedure {
    /// Its machine, clause, trigger and condition.
    pub id: String,
    pub machine: String,
    /// Who runs that machine.
    pub role: String,
    pub clause: String,
    /// The states that it starts from, with commas between.
    pub from: String,
    pub trigger: String,
    /// What must hold for this row to apply, where a state has several for the trigger.
    pub condition: Option<String>,
    /// That condition in words that follow "if".
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub condition_text: Option<String>,
    pub to: String,
    /// The messages that it sends.
    pub sends: Vec<String>,
    /// How often the captures show it for certain.
    pub count: u64,
    /// False if no capture can: it sends nothing, or just what another row does.
    pub can_show: bool,
}

/// The output of `coverage --format json`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct CoverageReport {
    pub schema: u32,
    /// Sorted by path.
    pub files: Vec<FileCoverage>,
    /// Every row of every machine.
    pub transitions: Vec<Procedure>,
    /// The clauses that `expect.coverage` demands.
    pub expected: Vec<String>,
    /// Those of them that no capture reaches.
    pub missing: Vec<String>,
}

/// The rows of one machine.
#[derive(Serialize)]
pub struct Part<'a> {
    pub machine: &'a str,
    /// What the specification calls it, and its clause.
    pub title: &'static str,
    pub role: &'a str,
    /// Those that a capture can show, and how many of them are reached.
    pub rows: Vec<&'a Procedure>,
    pub reached: usize,
    /// The number of the others.
    pub hidden: usize,
}

/// Every row of every machine, in the order of the tables.
pub fn rows() -> impl Iterator<Item = (&'static Machine, &'static Row)> {
    machine::ALL.into_iter().flat_map(|machine| machine.rows.iter().map(move |row| (machine, row)))
}

pub fn id(machine: &'static Machine, row: &Row) -> String {
    let condition = row.guard.map(|guard| format!("/{guard:?}")).unwrap_or_default();
    format!("{}/{}/{}{condition}", machine.name, row.clause, row.event)
}

/// Whether a clause is `parent` or a part of it.
fn is_within(clause: &str, parent: &str) -> bool {
    clause.strip_prefix(parent).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
}

/// The rows that stand for their clause. A few others cite the clause of the machine that calls for them.
fn own_rows() -> impl Iterator<Item = (&'static Machine, &'static Row)> {
    rows().filter(|(machine, row)| is_within(row.clause, machine.clause))
}

/// The clauses in `parent` that a capture can show.
pub fn clauses_in(parent: &str) -> Result<BTreeSet<String>, String> {
    let within = || own_rows().filter(|(_, row)| is_within(row.clause, parent));
    let shown: BTreeSet<_> = within().filter(|(it, row)| can_show(it, row)).map(|(_, row)| row.clause.into()).collect();
    match within().next() {
        None => {
            Err("expected the clause of a procedure, such as \"6.2.4.4.2\", or of several, such as \"6.2.4\"".into())
        }
        Some(_) if shown.is_empty() => Err(format!("no capture can show {parent} for certain")),
        Some(_) => Ok(shown),
    }
}

/// The clauses of which no row was taken, in the order of their numbers.
pub fn missing(expected: &BTreeSet<String>, counts: &Counts) -> Vec<String> {
    let is_reached =
        |clause: &str| own_rows().any(|(it, row)| row.clause == clause && counts.contains_key(&id(it, row)));
    in_order(expected.iter().filter(|clause| !is_reached(clause)).cloned().collect())
}

fn in_order(mut clauses: Vec<String>) -> Vec<String> {
    let number = |part: &str| part.trim_end_matches(char::is_alphabetic).parse::<u32>().ok();
    clauses.sort_by_cached_key(|clause| clause.split('.').map(number).collect::<Vec<_>>());
    clauses
}

fn role(machine: &'static Machine) -> &'static str {
    match machine.clause {
        "6.2.4" | "9.2.2" => "participant",
        "6.5.4" | "6.5.5" => "non-controlling",
        "7.2.3" => "off-network",
        "9.3.2" | "10.2" => "participating",
        _ => "controlling",
    }
}

fn title(machine: &str) -> &'static str {
    match machine {
        "participant" => "floor participant, 6.2.4",
        "server-general" => "server, general floor control, 6.3.4",
        "server-towards" => "server, towards one participant, 6.3.5",
        "server-dual" => "server, dual floor, 6.3.6",
        "relay-server" => "non-controlling function, server interface, 6.5.4",
        "relay-participant" => "non-controlling function, participant interface, 6.5.5",
        "off-network" => "off-network floor participant, 7.2.3",
        "session-client" => "pre-established session at the client, 9.2.2",
        "session-server" => "pre-established session at the server, 9.3.2",
        _ => "MBMS at the participating function, 10.2",
    }
}

impl Procedure {
    fn new(machine: &'static Machine, row: &Row, counts: &Counts) -> Self {
        let id = id(machine, row);
        let facts = row.guard.map_or(Facts::NONE, Facts::of);
        let after = |state| row.then.and_then(|entry: Event| machine.run(row.next(state), entry, facts));
        let to = Machine::each(row.from).fold(0, |to, state| to | after(state).map_or(row.next(state), |(_, it)| it));
        Self {
            count: counts.get(&id).copied().unwrap_or(0),
            id,
            machine: machine.name.into(),
            role: role(machine).into(),
            clause: row.clause.into(),
            from: machine.state_names(row.from).join(", "),
            trigger: row.event.to_string(),
            condition: row.guard.map(|guard| format!("{guard:?}")),
            condition_text: row.guard.map(|guard| guard.to_string()),
            to: machine.state_names(to).join(", "),
            sends: row.sends.iter().map(ToString::to_string).collect(),
            can_show: can_show(machine, row),
        }
    }

    /// "R: Floor Request if queueing is allowed, sends Floor Queue Position Info".
    pub fn event(&self) -> String {
        let condition = self.condition_text.as_ref().map(|it| format!(" if {it}")).unwrap_or_default();
        let own = self.sends.iter().filter(|&it| self.trigger.strip_prefix("S: ") != Some(it));
        let sends = own.map(|it| format!(", sends {it}")).collect::<String>();
        format!("{}{condition}{sends}", self.trigger)
    }
}

impl CoverageReport {
    pub fn new(mut files: Vec<FileCoverage>, expected: &BTreeSet<String>) -> Self {
        files.sort_by(|a, b| a.path.cmp(&b.path));
        let mut total = Counts::new();
        for (id, &count) in files.iter().flat_map(|file| &file.counts).filter(|(_, count)| **count > 0) {
            let sum = total.entry(id.clone()).or_default();
            *sum = sum.saturating_add(count);
        }
        Self {
            schema: SCHEMA,
            files,
            transitions: rows().map(|(machine, row)| Procedure::new(machine, row, &total)).collect(),
            expected: in_order(expected.iter().cloned().collect()),
            missing: missing(expected, &total),
        }
    }

    pub fn parts(&self) -> Vec<Part<'_>> {
        let parts = self.transitions.chunk_by(|a, b| a.machine == b.machine).map(|all| {
            let rows: Vec<_> = all.iter().filter(|row| row.can_show).collect();
            let reached = rows.iter().filter(|row| row.count > 0).count();
            let hidden = all.len() - rows.len();
            Part { machine: &all[0].machine, title: title(&all[0].machine), role: &all[0].role, rows, reached, hidden }
        });
        parts.collect()
    }

    /// "3 captures reach 41 of the 210 procedures that a capture can show".
    pub fn summary(&self) -> String {
        let shown = || self.transitions.iter().filter(|row| row.can_show);
        format!(
            "{} {} {} of the {} procedures that a capture can show",
            crate::rules::counted(self.files.len(), "capture"),
            if self.files.len() == 1 { "reaches" } else { "reach" },
            shown().filter(|row| row.count > 0).count(),
            shown().count()
        )
    }

    /// The files that could not be read, and how the expectation stands; a sentence each.
    pub fn remarks(&self) -> Vec<String> {
        let errors =
            self.files.iter().filter_map(|it| Some(format!("{} could not be read: {}", it.path, it.error.as_ref()?)));
        let outcome = match (self.expected.len(), &self.missing[..]) {
            (0, _) => None,
            (expected, []) => Some(format!("Expected clauses: {expected} of {expected} are reached")),
            (_, missing) => Some(format!("Expected, and never reached: {}", missing.join(", "))),
        };
        errors.chain(outcome).collect()
    }
}

#[test]
fn each_row_has_an_id_of_its_own() {
    let mut ids = BTreeSet::new();
    for (machine, row) in rows() {
        assert!(ids.insert(id(machine, row)), "{}", id(machine, row));
    }
}

#[test]
fn the_title_of_a_machine_has_its_clause() {
    assert!(machine::ALL.iter().all(|machine| title(machine.name).ends_with(&format!(", {}", machine.clause))));
}
