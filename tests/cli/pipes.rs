//! Captures that arrive slowly, Ctrl-C, and readers that leave.

use crate::lab::{Lab, Run};
use crate::script::faulty;
use serde_json::Value;
use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::time::Duration;

/// Only so that a failure is not a hang.
const PATIENCE: Duration = Duration::from_secs(300);

#[test]
fn findings_come_while_the_pipe_is_open_and_ctrl_c_gives_the_report() {
    let lab = Lab::new();
    let mut child = lab.command("check - --format jsonl").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let (mut input, output) = (child.stdin.take().unwrap(), BufReader::new(child.stdout.take().unwrap()));
    let (sender, lines) = mpsc::channel();
    std::thread::spawn(move || output.lines().try_for_each(|line| sender.send(line.unwrap())));
    let next = || serde_json::from_str::<Value>(&lines.recv_timeout(PATIENCE).unwrap()).unwrap();
    faulty().pcap().chunks(7).for_each(|piece| input.write_all(piece).unwrap());
    assert_eq!([next()["frame"].clone(), next()["frame"].clone()], [12, 22]);

    assert!(Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap().success());
    let file = next();
    assert_eq!([&file["type"], &file["verdict"]], ["file", "fail"]);
    assert_eq!(child.wait().unwrap().code(), Some(1));
    assert!(lines.recv().is_err(), "a line after the file's");
    drop(input);
}

#[test]
fn standard_input_gives_what_the_file_gives_and_a_saved_copy_lacks_nothing() {
    let lab = Lab::with("a.pcap", faulty().pcap());
    let input = std::fs::File::open(lab.path("a.pcap")).unwrap();
    let run = Run::from(lab.command("check - --format jsonl -o r.jsonl").stdin(input).output().unwrap()).exits(1);
    assert_eq!(run.json_lines().len(), 3);
    assert_eq!(lab.text("r.jsonl"), lab.run("check a.pcap --format jsonl").out.replace("a.pcap", "-"));
}

#[test]
fn a_closed_pipe_is_quiet_and_leaves_the_exit_status() {
    let lab = Lab::with("a.pcap", faulty().pcap());
    for (arguments, status) in [
        ("check a.pcap -o r.md", 1),
        ("decode a.pcap", 0),
        ("timeline a.pcap --ladder", 0),
        ("stats a.pcap --format csv", 0),
        ("report a.pcap -o -", 0),
        ("rules", 0),
        ("completions bash", 0),
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        assert_eq!(Run::from(lab.command(arguments).stdout(writer).output().unwrap()).exits(status).err, "");
    }
    assert!(lab.text("r.md").contains("missing-ack"));
}
