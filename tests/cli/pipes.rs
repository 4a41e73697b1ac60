//! Captures that arrive slowly, signals, and readers that leave.

use crate::lab::{BINARY, Lab, PATIENCE, Run, signal, wait_until};
use crate::script::{Script, faulty};
use serde_json::Value;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, ChildStdin, Command, Stdio};
use std::sync::mpsc;

/// A check of a pipe that stays open.
struct Live {
    child: Child,
    input: ChildStdin,
    lines: mpsc::Receiver<String>,
}

impl Live {
    /// `prelude` is for the shell that starts it.
    fn start(prelude: &str, capture: &Script) -> Self {
        let mut command = Command::new("sh");
        command.args(["-c", &format!(r#"{prelude} exec "$0" check - --format jsonl --allow-partial"#), BINARY]);
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let mut input = child.stdin.take().unwrap();
        let output = BufReader::new(child.stdout.take().unwrap());
        let (sender, lines) = mpsc::channel();
        std::thread::spawn(move || output.lines().try_for_each(|line| sender.send(line.unwrap())));
        for piece in capture.pcap().chunks(7) {
            input.write_all(piece).unwrap();
        }
        Self { child, input, lines }
    }

    /// One of 30 frames that would pass, and has printed its warning.
    fn passing(prelude: &str) -> Self {
        let live = Self::start(prelude, &Script::new().turn().zero_duration().turn());
        assert_eq!(live.next()["severity"], "warning");
        live
    }

    fn next(&self) -> Value {
        serde_json::from_str(&self.lines.recv_timeout(PATIENCE).unwrap()).unwrap()
    }

    fn signal(&self, name: &str) {
        signal(&self.child, name);
    }
}

#[test]
fn findings_come_while_the_pipe_is_open_and_ctrl_c_gives_the_report() {
    let mut live = Live::start("", &faulty());
    assert_eq!([live.next()["frame"].clone(), live.next()["frame"].clone()], [12, 22]);
    live.signal("INT");
    let file = live.next();
    assert_eq!([&file["type"], &file["verdict"]], ["file", "fail"]);
    assert_eq!(live.child.wait().unwrap().code(), Some(1));
    assert!(live.lines.recv().is_err(), "a line after the file's");
}

#[test]
fn ctrl_c_may_pass_but_sigterm_and_sighup_report_an_interruption() {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status.lines().find(|line| line.starts_with("SigIgn:"));
    // Under nohup the tests inherit that SIGHUP is ignored.
    let gets_hangup = ignored.is_some_and(|mask| mask.ends_with(['0', '2', '4', '6', '8', 'a', 'c', 'e']));
    let signals =
        [("INT", "pass", 0), ("TERM", "error", 2)].into_iter().chain(gets_hangup.then_some(("HUP", "error", 2)));
    for (signal, verdict, status) in signals {
        let mut live = Live::passing("");
        live.signal(signal);
        let file = live.next();
        assert_eq!((file["verdict"].as_str(), file["frames"].as_u64()), (Some(verdict), Some(30)));
        let is_interrupted =
            file["error"].as_str().is_some_and(|it| it.ends_with(&format!("interrupted by SIG{signal}")));
        assert_eq!((live.child.wait().unwrap().code(), is_interrupted), (Some(status), status == 2));
    }
}

#[test]
fn under_nohup_a_hangup_changes_nothing() {
    let mut live = Live::passing("trap '' HUP;");
    live.signal("HUP");
    let longer = Script::new().turn().zero_duration().turn().turn();
    live.input.write_all(&longer.records()[30..].concat()).unwrap();
    drop(live.input);
    assert_eq!(live.child.wait().unwrap().code(), Some(0));
    assert!(live.lines.recv().unwrap().contains(r#""frames":40"#));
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
        ("check a.pcap -o markdown=/dev/stdout", 1),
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

#[test]
fn a_stream_whose_reader_has_left_is_read_no_further_and_does_not_pass() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let lab = Lab::new();
    let mut child = lab.command("check - --format jsonl").stdin(Stdio::piped()).stdout(writer).spawn().unwrap();
    let mut input = child.stdin.take().unwrap();
    input.write_all(&Script::new().turn().zero_duration().turn().pcap()).unwrap();
    wait_until(|| child.try_wait().unwrap().is_some());
    assert_eq!(child.wait().unwrap().code(), Some(3));
}

#[cfg(target_os = "linux")]
mod on_linux {
    use super::*;

    fn status_has(child: &Child, set: &str, signal: u32) -> bool {
        let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
        let mask = status.lines().find_map(|line| line.strip_prefix(set)).unwrap();
        u64::from_str_radix(mask.trim(), 16).unwrap() >> (signal - 1) & 1 == 1
    }

    /// The tests may run with SIGINT ignored, which the program would inherit.
    fn with_default_signals(lab: &Lab, arguments: &str) -> Command {
        let mut command = Command::new("env");
        command.args(["--default-signal", BINARY]).args(arguments.split(' ')).current_dir(lab.path("."));
        command
    }

    #[test]
    fn sigterm_before_a_named_pipe_has_a_writer_gives_a_report() {
        let lab = Lab::new();
        assert!(Command::new("mkfifo").arg(lab.path("feed")).status().unwrap().success());
        let child = lab.command("check feed --format json").stdout(Stdio::piped()).spawn().unwrap();
        wait_until(|| status_has(&child, "SigCgt:", 15));
        signal(&child, "TERM");
        Run::from(child.wait_with_output().unwrap()).exits(2).prints("interrupted by SIGTERM");
    }

    #[test]
    fn ctrl_c_after_the_pipe_has_ended_ends_the_program() {
        let many = (0..400).fold(Script::new(), |script, _| script.missing_ack());
        let lab = Lab::with("a.pcap", many.pcap());
        let input = std::fs::File::open(lab.path("a.pcap")).unwrap();
        let mut command = with_default_signals(&lab, "check - --format json");
        let mut child = command.stdin(input).stdout(Stdio::piped()).spawn().unwrap();
        // The report is longer than a pipe holds, so the program is still printing.
        let mut output = BufReader::new(child.stdout.take().unwrap());
        output.read_line(&mut String::new()).unwrap();
        signal(&child, "INT");
        wait_until(|| child.try_wait().unwrap().is_some());
        assert_eq!(child.wait().unwrap().signal(), Some(2));
    }

    #[test]
    fn an_interrupted_command_leaves_no_file() {
        for (name, number) in [("INT", 2), ("TERM", 15)] {
            let lab = Lab::new();
            let files = || std::fs::read_dir(lab.path(".")).unwrap().count();
            let mut child = with_default_signals(&lab, "synth --calls 10000 --duration 1h -o a.pcap").spawn().unwrap();
            wait_until(|| files() > 0 || child.try_wait().unwrap().is_some());
            signal(&child, name);
            assert_eq!((child.wait().unwrap().signal(), files()), (Some(number), 0));
        }
    }
}
