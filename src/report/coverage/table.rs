//! Coverage for a terminal: what is missing in detail, and the rest in short.

use super::{CoverageReport, NOT_VISIBLE, Part, Procedure};
use crate::report::table::{Style, right};
use comfy_table::Cell;
use std::io::{self, Write};

pub fn write(out: &mut dyn Write, report: &CoverageReport, style: Style) -> io::Result<()> {
    let parts = report.parts();
    parts.iter().try_for_each(|part| machine(out, part, style))?;
    let mut table =
        style.table(&["Machine", "Role", "Reached", "Never reached", "Not visible"].map(|name| (name, None)), false);
    for part in &parts {
        let counts = [part.reached, part.rows.len() - part.reached, part.hidden].map(right);
        table.add_row([part.machine, part.role].map(Cell::new).into_iter().chain(counts));
    }
    writeln!(out, "{table}")?;
    style.paragraph(out, "", NOT_VISIBLE)?;
    [report.summary()].iter().chain(&report.remarks()).try_for_each(|line| style.paragraph(out, "", line))
}

fn machine(out: &mut dyn Write, part: &Part<'_>, style: Style) -> io::Result<()> {
    let Part { machine, title, reached, rows, .. } = part;
    style.item(out, "", &format!("{machine} ({title}): {reached} of {} procedures reached", rows.len()))?;
    let (reached, never): (Vec<&Procedure>, Vec<_>) = part.rows.iter().partition(|row| row.count > 0);
    if reached.is_empty() {
        style.list(out, "never reached", by_clause(&never).map(|(clause, _)| clause.to_owned()))?;
        return writeln!(out);
    }
    style.list(out, "reached", by_clause(&reached).map(|(clause, count)| format!("{count} × {clause}")))?;
    if !never.is_empty() {
        let mut table = style.table(&[("Never reached", Some(10)), ("In state", None), ("On", None)], false);
        for row in never {
            table.add_row([row.clause.clone(), row.from.clone(), row.event()]);
        }
        writeln!(out, "{table}")?;
    }
    writeln!(out)
}

fn by_clause<'a>(rows: &'a [&Procedure]) -> impl Iterator<Item = (&'a str, u64)> {
    let sum = |rows: &[&Procedure]| rows.iter().map(|row| row.count).fold(0, u64::saturating_add);
    rows.chunk_by(|a, b| a.clause == b.clause).map(move |rows| (&*rows[0].clause, sum(rows)))
}
