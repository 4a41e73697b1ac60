//! What differs on a terminal, which util-linux's `script` provides.

use crate::lab::{BINARY, Lab, Run};
use crate::script::faulty;
use std::process::Command;

fn on_terminal(columns: u16, variables: &str, arguments: &str) -> Run {
    let lab = Lab::with("a.pcap", faulty().pcap());
    let line = format!("stty cols {columns} rows 24; TERM=xterm NO_COLOR= {variables} \"$BINARY\" {arguments}");
    let mut script = Command::new("script");
    script.args(["-qec", &line, "/dev/null"]).env("BINARY", BINARY).env("SHELL", "/bin/sh").current_dir(lab.path("."));
    script.output().expect("`script` of util-linux").into()
}

#[test]
fn colour_unless_the_environment_says_no() {
    for arguments in ["check a.pcap", "timeline a.pcap --ladder"] {
        on_terminal(80, "", arguments).prints("\x1b[");
        for variable in ["NO_COLOR=1", "TERM=dumb"] {
            assert!(!on_terminal(80, variable, arguments).prints("missing-ack").out.contains('\x1b'));
        }
    }
}

#[test]
fn a_table_takes_the_width_of_the_terminal() {
    for columns in [64, 100] {
        let run = on_terminal(columns, "NO_COLOR=1", "check a.pcap").exits(1);
        assert_eq!(run.out.lines().map(|line| line.chars().count()).max(), Some(columns.into()));
    }
}

#[test]
fn captures_neither_come_from_a_terminal_nor_go_to_one() {
    on_terminal(80, "", "check -").exits(2).prints("standard input is a terminal");
    for arguments in ["synth", "extract a.pcap -o -"] {
        on_terminal(80, "", arguments).exits(2).prints("a capture is not for a terminal");
    }
}
