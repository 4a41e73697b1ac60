//! Generates the JSON Schemas in `schemas/` from the output structs.

use super::baseline::Baseline;
use super::calls::{CallLine, CallsReport};
use super::check::{CheckReport, Line};
use super::coverage::CoverageReport;
use super::generated::assert_current;
use super::presses::{PressRow, PressesReport};
use super::rows::{MessageRow, RuleRow, TransitionRow};
use super::stats::StatsReport;
use super::watch::WatchLine;
use schemars::JsonSchema;
use schemars::generate::SchemaSettings;

fn keep<T: JsonSchema>(name: &str, title: &str) {
    let mut schema = SchemaSettings::draft2020_12().for_serialize().into_generator().into_root_schema_for::<T>();
    schema.insert("title".into(), title.into());
    let mut text = Vec::new();
    super::json(&mut text, &schema).unwrap();
    assert_current(&format!("schemas/{name}.schema.json"), text);
}

#[test]
fn the_schemas_are_current() {
    keep::<CheckReport>("check", "floorcheck check --format json");
    keep::<Line<'_>>("check-line", "A line of floorcheck check --format jsonl");
    keep::<CallsReport>("calls", "floorcheck calls --format json");
    keep::<CallLine<'_>>("calls-line", "A line of floorcheck calls --format jsonl");
    keep::<PressesReport>("presses", "floorcheck presses --format json");
    keep::<PressRow>("presses-line", "A line of floorcheck presses --format jsonl");
    keep::<WatchLine>("watch-line", "A line of floorcheck watch");
    keep::<Baseline>("baseline", "floorcheck check --write-baseline");
    keep::<StatsReport>("stats", "floorcheck stats --format json");
    keep::<CoverageReport>("coverage", "floorcheck coverage --format json");
    keep::<Vec<MessageRow>>("decode", "floorcheck decode --format json");
    keep::<MessageRow>("decode-line", "A line of floorcheck decode --format jsonl");
    keep::<Vec<TransitionRow>>("timeline", "floorcheck timeline --format json");
    keep::<TransitionRow>("timeline-line", "A line of floorcheck timeline --format jsonl");
    keep::<Vec<RuleRow>>("rules", "floorcheck rules --format json");
    keep::<RuleRow>("rules-line", "A line of floorcheck rules --format jsonl, or floorcheck explain --format json");
}
