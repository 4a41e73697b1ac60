//! One self-contained page. The data goes in as JSON, and the page's script draws it using text nodes only.
//!
//! `app/types.js` describes that JSON for the script, and `tests/browser` tests the page in a browser.

mod assets;
mod coverage;
mod invocation;
mod presses;

mod section;

pub use invocation::{Invocation, ShownConfig};
pub use presses::{DrawnPart, ListedPress, PressList};
pub use section::Section;

use super::coverage::CoverageReport;
use super::gallery::{ChartSelection, embedded};
use super::text::plain;
use crate::rule::Rule;
use serde_json::{Value, json};
use std::io::{self, Write};

/// Spells out the characters that could hide or reorder text, in every string of a value.
fn make_plain(value: &mut Value) {
    match value {
        Value::String(text) => *text = plain(text),
        Value::Array(items) => items.iter_mut().for_each(make_plain),
        Value::Object(fields) => fields.values_mut().for_each(make_plain),
        _ => {}
    }
}

/// What `explain` says of each rule, by its name.
fn rules() -> Value {
    let explain = |rule: &Rule| {
        let info = rule.info();
        (info.name, json!({"meaning": info.meaning, "causes": info.causes}))
    };
    Value::from_iter(Rule::ALL.iter().map(explain))
}

pub fn write(
    out: &mut dyn Write,
    invocation: &Invocation,
    sections: &[Section],
    coverage: &CoverageReport,
    gallery: ChartSelection,
) -> io::Result<()> {
    let mut data = json!({
        "version": env!("CARGO_PKG_VERSION"),
        "invocation": invocation,
        "rules": rules(),
        "sections": sections,
        "coverage": coverage::data(coverage),
    });
    make_plain(&mut data);
    let page = assets::page();
    let (before, after) = page.split_once("<!--data-->").unwrap_or((&page, ""));
    writeln!(out, r#"{before}<script type="application/json" id="data">{}</script>"#, embedded(&data)?)?;
    // Each is parsed only when it is shown.
    for (place, json) in gallery.into_charts() {
        let file = place.file;
        let call = place.call;
        let part = place.part;
        writeln!(out, r#"<script type="application/json" data-chart="{file} {call} {part}">{json}</script>"#)?;
    }
    out.write_all(after.as_bytes())
}
