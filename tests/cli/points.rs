//! Several capture points, from `synth` to the table.

use crate::lab::{Lab, column};
use serde_json::json;

const FILES: &str = "--join run.server.pcap run.client.pcap";

fn lab(options: &str) -> Lab {
    let lab = Lab::new();
    let synth = format!("synth -o run.pcap --points server,client --clock-offset 12s --duration 60s {options}");
    lab.run(synth.trim_end()).exits(0);
    lab
}

#[test]
fn the_points_are_in_the_order_given() {
    let lab = lab("");
    let points = |files: &str| lab.json(&format!("check {files}"))["files"][0]["points"].clone();
    assert_eq!(column(&points(FILES), "clock_offset_ms"), json!([0.0, 12_000.0]));
    let reversed = points("--join run.client.pcap run.server.pcap");
    assert_eq!(column(&reversed, "path"), json!(["run.client.pcap", "run.server.pcap"]));
    assert_eq!(column(&reversed, "clock_offset_ms"), json!([0.0, -12_000.0]));
}

#[test]
fn the_table_ends_with_the_party_at_fault_and_the_losses() {
    let check = format!("check {FILES}");
    lab("").run(&check).exits(0).prints("No party was found at fault.").prints("The network lost none of");
    lab("--at client --fault unanswered-request").run(&check).exits(1).prints("At fault: the server at 192.0.2.1:");
}

#[test]
fn a_lost_message_is_in_the_listings() {
    let lab = lab("--loss 20%");
    let report = &lab.json(&format!("check {FILES}"))["files"][0];
    let lost = report["findings"].as_array().unwrap().iter().filter(|finding| finding["rule"] == "lost-in-network");
    let frames = Vec::from_iter(lost.map(|finding| finding["frame"].clone()));
    let listed = column(&lab.json(&format!("decode {FILES}")), "frame");
    assert!(frames.len() > 2 && frames.iter().all(|frame| listed.as_array().unwrap().contains(frame)));
}

#[test]
fn a_damaged_point_is_an_error_and_the_other_is_still_judged() {
    let lab = lab("--fault double-grant");
    let mut client = lab.bytes("run.client.pcap");
    let middle = client.len() / 2;
    client[middle..].fill(0xff);
    lab.write("run.client.pcap", client);
    lab.run(&format!("check {FILES}")).exits(2).prints("double-grant").prints("run.client.pcap: damaged");
}

#[test]
fn synth_names_a_point_that_the_calls_lack() {
    let lab = Lab::new();
    lab.run("synth -o run.pcap --points relay").exits(2).complains("server, client, client2, client3");
    lab.run("synth --points server").exits(2).complains("--output");
}
