//! Coverage as a job summary: the figures, and a folded table for each machine.

use super::{CoverageReport, NOT_VISIBLE};
use crate::report::markdown::text;
use std::io::{self, Write};

pub fn write(out: &mut dyn Write, report: &CoverageReport) -> io::Result<()> {
    writeln!(out, "## floorcheck coverage\n\n{}.", report.summary())?;
    report.remarks().iter().try_for_each(|remark| writeln!(out, "\n- {}", text(remark)))?;
    writeln!(out, "\n| Machine | Role | Reached | Never reached | Not visible |\n|---|---|--:|--:|--:|")?;
    let parts = report.parts();
    for it in &parts {
        writeln!(
            out,
            "| {} | {} | {} | {} | {} |",
            it.machine,
            it.role,
            it.reached,
            it.rows.len() - it.reached,
            it.hidden
        )?;
    }
    writeln!(out, "\n{NOT_VISIBLE}")?;
    for part in &parts {
        writeln!(
            out,
            "\n<details><summary>{} ({}): {} of {} reached</summary>",
            part.machine,
            part.title,
            part.reached,
            part.rows.len()
        )?;
        writeln!(out, "\n| Clause | In state | On | Count |\n|---|---|---|--:|")?;
        for row in &part.rows {
            let count = if row.count == 0 { "**never**".into() } else { row.count.to_string() };
            writeln!(out, "| {} | {} | {} | {count} |", row.clause, row.from, row.event())?;
        }
        writeln!(out, "\n</details>")?;
    }
    Ok(())
}
