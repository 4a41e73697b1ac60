//! The data in the HTML page. `tests/browser` tests what a browser makes of it.

use crate::lab::{Lab, column};
use crate::script::{Script, clean, faulty};
use serde_json::{Value, json};

/// The page of `report`, and the data in it.
pub struct Page {
    pub html: String,
    /// One for each capture.
    pub sections: Value,
    pub coverage: Value,
    /// The first is the last that would have to go.
    pub charts: Value,
}

impl Page {
    pub fn of(lab: &Lab, arguments: &str) -> Self {
        lab.run(&format!("report {arguments} -o r.html")).exits(0);
        let html = lab.text("r.html");
        let mut data = html.split(r#"<script type="application/json""#).skip(1).map(|element| {
            serde_json::from_str::<Value>(element.split_once('>').unwrap().1.split_once("</script>").unwrap().0)
                .unwrap()
        });
        let mut head = data.next().unwrap();
        Self { sections: head["sections"].take(), coverage: head["coverage"].take(), charts: data.collect(), html }
    }
}

#[test]
fn the_page_holds_the_calls_the_findings_the_charts_and_the_access_times() {
    let Page { html, sections, charts, .. } = Page::of(&Lab::with("a.pcap", faulty().pcap()), "a.pcap");
    assert_eq!(
        (&sections[0]["report"]["verdict"], column(&sections[0]["calls"], "turns")),
        (&json!("fail"), json!([4]))
    );
    assert_eq!(column(&sections[0]["findings"], "frame"), json!([12, 22]));
    let access_times = sections[0]["presses"]["access_times"].as_array().unwrap();
    let millis_and_frames: Value = access_times.iter().map(|it| json!([it[1], it[3]])).collect();
    assert_eq!(millis_and_frames, json!([[20.0, 1], [20.0, 11], [20.0, 21], [20.0, 31]]));
    assert_eq!(column(&charts[0]["presses"], "frame"), json!([1, 4, 11, 14, 21, 24, 31, 34]));
    let of_type =
        |kind| charts[0]["events"].as_array().unwrap().iter().filter(|it| it["type"] == kind).cloned().collect();
    // The last two frames of each turn repeat its Idles.
    assert_eq!(column(&of_type("message"), "frame"), (1..=40).filter(|it| (it - 1) % 10 < 8).collect::<Value>());
    assert_eq!(column(&of_type("finding"), "frame"), json!([12, 22]));
    for reference in ["src=", "href=", "url(", "@import \"", "://", "innerHTML"] {
        assert!(!html.contains(reference), "{reference}");
    }
}

#[test]
fn a_full_page_lists_every_call_and_draws_those_with_findings_first() {
    let lab = Lab::new();
    lab.synth("a.pcap", "--calls 200 --duration 160s --no-rtp");
    lab.write("b.pcap", faulty().pcap());
    let Page { html, sections, charts, .. } = Page::of(&lab, "a.pcap b.pcap --jobs 2");
    assert_eq!(column(&sections[0]["calls"], "id"), (1..=200).collect::<Value>());
    assert!(html.len() < 13_000_000 && (20..200).contains(&charts.as_array().unwrap().len()));
    assert!(html.split("data-chart=").nth(1).unwrap().starts_with(r#""1 1 0""#));
    assert!(html == Page::of(&lab, "a.pcap b.pcap --jobs 1").html);
    assert_eq!(column(&Page::of(&lab, "a.pcap --call 200").charts, "call"), json!([200]));
}

#[test]
fn the_page_has_the_coverage_of_all_its_captures() {
    let lab = Lab::with("a.pcap", faulty().pcap());
    lab.synth("b.pcap", "--queueing --no-rtp");
    let (Page { coverage, .. }, report) = (Page::of(&lab, "a.pcap b.pcap"), lab.json("coverage a.pcap b.pcap"));
    let rows = coverage["parts"].as_array().unwrap().iter().flat_map(|part| part["rows"].as_array().unwrap());
    let shown: Vec<_> = rows.map(|row| (&row["clause"], &row["count"])).collect();
    let listed = report["transitions"].as_array().unwrap().iter().filter(|it| it["can_show"] == true);
    assert_eq!(shown, listed.map(|it| (&it["clause"], &it["count"])).collect::<Vec<_>>());
    assert!(shown.iter().any(|(_, count)| count.as_u64() > Some(0)));
}

#[test]
fn the_page_leaves_out_what_a_baseline_accepts() {
    let lab = Lab::with("a.pcap", faulty().pcap());
    lab.run("check a.pcap --write-baseline b.json").exits(0);
    let section = &Page::of(&lab, "a.pcap --baseline b.json").sections[0];
    assert_eq!(
        [&section["report"]["verdict"], &section["findings"], &section["calls"][0]["findings"]],
        [&json!("pass"), &json!([]), &json!([])]
    );
}

#[test]
fn the_command_for_a_capture_has_the_flags_that_judge_it_and_no_filter() {
    let lab = Lab::with("a.pcap", faulty().pcap());
    lab.write("b.pcap", clean());
    lab.run("check a.pcap --write-baseline b.json").exits(0);
    lab.write("floorcheck.toml", "fail_on = 'warning'");
    let page = Page::of(&lab, "a.pcap b.pcap --call 1 --in-flight=1s --baseline b.json --jobs 1 --assume-loss");
    let flags = "--assume-loss --in-flight 1s --config floorcheck.toml";
    // Named alone, the second capture would be taken for the baseline's one.
    let expected = [format!("a.pcap --baseline b.json {flags}"), format!("b.pcap {flags}")];
    assert_eq!(column(&page.sections, "arguments"), json!(expected));
    let joined = Page::of(&lab, "--join a.pcap b.pcap");
    assert_eq!(joined.sections[0]["arguments"], "a.pcap b.pcap --join --config floorcheck.toml");
}

#[test]
fn a_crowded_page_counts_all_and_keeps_each_rule_and_the_slowest_grant() {
    let lab = Lab::new();
    let script = (0..8).fold(Script::new(), |script, _| script.missing_ack());
    lab.write("many/a.pcap", script.turns([20_000, 450_000, 20_000, 20_000]).zero_duration().turn().pcap());
    for number in 0..700 {
        lab.write(&format!("many/b{number}.pcap"), Script::new().noise().pcap());
    }
    let section = &Page::of(&lab, "many").sections[0];
    // The one warning comes after all the errors.
    let total = lab.json("check many/a.pcap")["files"][0]["findings"].as_array().unwrap().len();
    assert!(total > 3);
    assert_eq!(column(&section["tallies"], "count"), json!([1, total - 1]));
    assert_eq!(column(&section["findings"], "number"), json!([1, 2, total]));
    let presses = &section["presses"];
    assert_eq!([&presses["timed_count"], &presses["slow_count"]], [14, 1]);
    assert_eq!(presses["by_trouble"], json!({"denied": 14, "slow": 1}));
    assert_eq!(column(&presses["troubled"], "trouble"), json!([["denied"], ["denied"], ["denied"], ["slow"]]));
    let plotted = presses["access_times"].as_array().unwrap();
    assert!(plotted.len() == 5 && plotted.iter().any(|access| access[1] == 450.0), "{plotted:?}");
}
