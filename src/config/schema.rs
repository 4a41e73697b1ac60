//! Generates the JSON Schema of a test file, for editors. It fits `floorcheck.toml` too.

use super::{DIALECTS, ROLES, TOP_KEYS, expect, keys};
use crate::machine::Timer;
use crate::outputs::steps::{MAX_NAMES, MAX_STEPS};
use crate::report::generated::assert_current;
use crate::report::stats::STATISTICS;
use crate::rule::Rule;
use crate::rules::Severity;
use crate::rules::coding::RELEASES;
use serde_json::{Map, Value, json};

fn table<K: ToString>(properties: impl IntoIterator<Item = (K, Value)>) -> Value {
    let properties: Map<_, _> = properties.into_iter().map(|(key, schema)| (key.to_string(), schema)).collect();
    json!({"type": "object", "properties": properties, "additionalProperties": false})
}

fn list(items: Value) -> Value {
    json!({"type": "array", "items": items})
}

fn named(name: &str) -> Value {
    json!({"$ref": format!("#/definitions/{name}")})
}

fn of_type(name: &str) -> Value {
    json!({"type": name})
}

fn described(description: &str, mut schema: Value) -> Value {
    schema["description"] = description.into();
    schema
}

fn timers() -> impl Iterator<Item = Timer> {
    Timer::DEFAULTS.into_iter().map(|(timer, ..)| timer)
}

fn by_timer(definition: &str) -> Value {
    table(timers().map(|timer| (format!("{timer:?}"), named(definition))))
}

fn expectation(key: &str) -> Value {
    let steps = json!({"type": "array", "items": named("step"), "maxItems": MAX_STEPS});
    match key {
        "steps" => described("They occur in this order within one call, each on a packet of its own", steps),
        "never" => described("None of these occurs in the capture", steps),
        "findings" => {
            described("Rules that a negative test must show, and that then fail nothing", list(named("rule")))
        }
        "min_calls" => json!({"type": "integer", "minimum": 0}),
        "messages" | "clauses" | "coverage" => list(of_type("string")),
        "uplink_loss_percent" | "downlink_loss_percent" => json!({"type": "number", "minimum": 0, "maximum": 100}),
        "timers" => by_timer("timer_bounds"),
        measure if measure.ends_with("_ms") => named("measure_bounds"),
        _ => panic!("expect.{key} has no schema"),
    }
}

fn top_level(key: &str) -> Value {
    let levels = Severity::ALL.map(Severity::name);
    match key {
        "purpose" => described("What the test is for. It names the test in every report", of_type("string")),
        "parties" => described(
            "Who the names in the steps are: a user or an address, as --user or --address takes it",
            json!({"type": "object", "additionalProperties": of_type("string"), "maxProperties": MAX_NAMES}),
        ),
        "fail_on" => json!({"enum": levels}),
        "allow_empty" | "allow_partial" | "assume_loss" => of_type("boolean"),
        "release" => json!({"type": "integer", "minimum": RELEASES.start(), "maximum": RELEASES.end()}),
        "dialect" => json!({"enum": DIALECTS.map(|(name, _)| name)}),
        "in_flight" | "answer_timeout" => named("time"),
        "timers" => by_timer("time"),
        "counters" => {
            table(timers().filter(|it| it.default_limit().is_some()).map(|it| (it.counter_name(), named("count"))))
        }
        "rules" => {
            let levels = [&["off"][..], &levels].concat();
            json!({"type": "object", "propertyNames": named("rule"), "additionalProperties": {"enum": levels}})
        }
        "roles" => json!({"type": "object", "additionalProperties": {"enum": ROLES.map(|role| role.name())}}),
        "keys" => {
            let names = keys::forms().into_iter().flat_map(|(name, others)| others.into_iter().chain([name]));
            let schema = |name: &str| if name == "users" { list(of_type("string")) } else { of_type("string") };
            list(table(names.map(|name| (name.clone(), schema(&name)))))
        }
        "silence" => {
            let mut silence =
                table([("rule", named("rule")), ("party", of_type("string")), ("reason", of_type("string"))]);
            silence["required"] = json!(["rule", "party", "reason"]);
            list(silence)
        }
        "expect" => table(expect::keys().map(|key| (key, expectation(key)))),
        _ => panic!("{key} has no schema"),
    }
}

#[test]
fn the_schema_of_test_files_is_current() {
    let mut schema = table(TOP_KEYS.map(|key| (key, top_level(key))));
    // The editors' TOML plug-ins know no later draft.
    schema["$schema"] = "http://json-schema.org/draft-07/schema#".into();
    schema["title"] = "A test file of floorcheck, or floorcheck.toml".into();
    schema["definitions"] = json!({
        "step": {
            "description": "[no] FROM -> TO: MESSAGE[, CONDITION]...",
            "type": "string",
            "pattern": r"^[^:]+(-\s*>|→)[^:]+:.",
            "examples": ["A -> server: Floor Request, priority=200", "no server -> A: Floor Deny, within 300ms"],
        },
        "rule": {"enum": Vec::from_iter(Rule::ALL.iter().map(|rule| rule.name()))},
        "time": {"description": "A time with its unit, such as 500ms or 4s", "type": "string"},
        "milliseconds": {"description": "Milliseconds, or a time with its unit", "type": ["number", "string"]},
        "count": {"type": "integer", "minimum": 1, "maximum": 65_535},
        "measure_bounds": table(STATISTICS.map(|name| (name, named("milliseconds")))),
        "timer_bounds": table([("min", named("milliseconds")), ("max", named("milliseconds")), ("max_sends", named("count"))]),
    });
    let mut text = Vec::new();
    crate::report::json(&mut text, &schema).unwrap();
    assert_current("schemas/test.schema.json", text);
}
