//! The coverage of all captures together, as the page has it.

use crate::report::coverage::{CoverageReport, Part, Procedure};
use serde_json::{Value, json};

pub fn data(report: &CoverageReport) -> Value {
    let row = |row: &&Procedure| {
        let example = report.files.iter().find(|file| file.counts.contains_key(&row.id)).map(|file| &file.path);
        json!({"clause": row.clause, "from": row.from, "event": row.event(), "count": row.count, "example": example})
    };
    let part = |part: &Part<'_>| json!({"machine": part.machine, "title": part.title, "rows": Vec::from_iter(part.rows.iter().map(row))});
    json!({
        "summary": report.summary(),
        "remarks": report.remarks(),
        "missing": report.missing,
        "parts": Vec::from_iter(report.parts().iter().map(part)),
    })
}
