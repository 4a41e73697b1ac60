//! Merged reports equal one run over all the files.

use crate::lab::Lab;
use crate::script::{Script, clean, empty, faulty};

/// Four captures, and the reports of three runs of `command` over them in `parts`.
fn sharded(command: &str) -> Lab {
    let lab = Lab::with("runs/a.pcap", faulty().pcap());
    lab.write("runs/b.pcap", Script::new().turns((1..40).map(|turn| turn * 7_777)).pcap());
    lab.write("runs/c.pcap", empty());
    lab.synth("runs/d.pcap", "--calls 3 --at middle --jitter 30ms --queueing --acks --packet-time 200ms");
    for (index, files) in ["runs/d.pcap", "runs/a.pcap runs/c.pcap", "runs/b.pcap"].into_iter().enumerate() {
        lab.write(&format!("parts/{index}.json"), lab.run(&format!("{command} {files} --format json")).out);
    }
    lab
}

#[test]
fn in_every_format_and_in_the_exit_status() {
    let commands: [(&str, &[&str], i32); 2] = [
        ("check", &["table", "json", "jsonl", "junit", "markdown"], 1),
        ("stats", &["table", "json", "csv", "openmetrics"], 0),
    ];
    for (command, formats, status) in commands {
        let lab = sharded(command);
        for format in formats {
            let merged = lab.run(&format!("merge parts --format {format}")).exits(status);
            assert_eq!(merged.out, lab.run(&format!("{command} runs --format {format}")).exits(status).out);
        }
    }
}

#[test]
fn an_earlier_merge_in_the_folder_counts_nothing_twice() {
    let lab = sharded("stats");
    let first = lab.run("merge parts -o parts/all.json").exits(0);
    assert_eq!(lab.run("merge parts").exits(0).complains("left out 4 results").out, first.out);
}

#[test]
fn different_captures_of_one_name_all_count_and_share_a_series() {
    let lab = Lab::new();
    for (name, capture) in [("1.json", clean()), ("2.json", faulty().pcap())] {
        lab.write("a.pcap", capture);
        lab.run(&format!("stats a.pcap -o {name}")).exits(0);
    }
    assert_eq!(lab.json("merge 1.json 2.json")["total"]["messages"], 60);
    let metrics = lab.run("merge 1.json 2.json --format openmetrics").out;
    let series = r#"floorcheck_access_time_seconds_count{scope="file",path="a.pcap"} "#;
    assert_eq!(metrics.lines().filter_map(|line| line.strip_prefix(series)).collect::<Vec<_>>(), ["6"]);
}

#[test]
fn what_cannot_be_merged_is_named_and_never_passes() {
    let lab = Lab::with("a.pcap", clean());
    lab.run("check a.pcap -o check.json -o lines.jsonl").exits(0);
    lab.run("stats a.pcap -o stats.json").exits(0);
    lab.write("newer.json", r#"{"schema": 2}"#);
    for (arguments, message) in [
        ("check.json stats.json", "cannot be merged with each other"),
        ("check.json absent.json", "absent.json: "),
        ("stats.json absent.json", "absent.json: "),
        ("absent.json --format csv", "there is no report of stats"),
        ("check.json --format csv", "has no format csv"),
        ("lines.jsonl", "merge takes the output of --format json"),
        ("newer.json", "needs a newer floorcheck"),
    ] {
        lab.run(&format!("merge {arguments}")).exits(2).complains(message);
    }
}
