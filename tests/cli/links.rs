//! Links, modes and open descriptors, among the inputs and as outputs.

use crate::lab::{BINARY, Lab, Run, column};
use crate::script::clean;
use serde_json::json;
use std::fs::Permissions;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::process::Command;

/// Runs a line of shell in the lab, where `floorcheck` is the binary under test.
pub fn shell(lab: &Lab, line: &str) -> Run {
    let script = format!("floorcheck() {{ \"$0\" \"$@\"; }}\n{line}");
    Command::new("sh").args(["-ec", &script, BINARY]).current_dir(lab.path(".")).output().unwrap().into()
}

#[test]
fn a_report_to_an_open_stream_loses_no_line_of_it() {
    let lab = Lab::with("a.pcap", clean());
    let table = lab.run("check a.pcap").out;
    let markdown = lab.run("check a.pcap --format markdown").out;
    for (redirection, expected) in [
        ("/dev/stdout; echo end; } >> log", format!("old\n{table}{markdown}end\n")),
        ("/dev/stdout; echo end; } > log", format!("{table}{markdown}end\n")),
        ("log; echo end; } >> log", format!("old\n{table}{markdown}end\n")),
        ("/dev/stderr; echo end >&2; } 2>> log", format!("old\n{markdown}end\n")),
        ("/dev/fd/3; echo end >&3; } 3>> log", format!("old\n{markdown}end\n")),
    ] {
        lab.write("log", "old\n");
        shell(&lab, &format!("{{ floorcheck check a.pcap -o markdown={redirection}")).exits(0);
        assert_eq!(lab.text("log"), expected, "{redirection}");
    }
}

#[test]
fn a_file_keeps_its_mode_and_a_new_one_follows_the_umask() {
    let lab = Lab::with("a.pcap", clean());
    let mode = || lab.path("r.md").metadata().unwrap().permissions().mode() & 0o777;
    shell(&lab, "umask 027; floorcheck check a.pcap -o r.md").exits(0);
    assert_eq!(mode(), 0o640);
    for old in [0o600, 0o666, 0o775] {
        std::fs::set_permissions(lab.path("r.md"), Permissions::from_mode(old)).unwrap();
        shell(&lab, "umask 027; floorcheck check a.pcap -o r.md").exits(0);
        assert_eq!(mode(), old);
    }
}

#[test]
fn a_link_is_written_through_even_if_it_dangles() {
    let lab = Lab::with("out/a.pcap", clean());
    for (target, link) in [("out/next.md", "r.md"), ("real.md", "out/next.md"), ("loop.md", "loop.md")] {
        symlink(target, lab.path(link)).unwrap();
    }
    for _dangling_and_then_not in 0..2 {
        lab.run("check out/a.pcap -o r.md").exits(0);
        assert!(lab.path("r.md").is_symlink() && lab.path("out/next.md").is_symlink());
        assert!(lab.text("out/real.md").starts_with("## floorcheck: pass"));
    }
    lab.run("check out/a.pcap -o loop.md").exits(2).complains("cannot write loop.md: too many levels of links");
}

#[test]
fn a_capture_counts_once_under_its_own_name_whatever_links_to_it() {
    let lab = Lab::with("runs/old/z.pcap", clean());
    lab.write("elsewhere.pcap", clean());
    for (target, link) in [("old/z.pcap", "a.pcap"), ("old", "latest"), ("../elsewhere.pcap", "b"), ("b", "c")] {
        symlink(target, lab.path("runs").join(link)).unwrap();
    }
    for arguments in ["runs", "runs runs/a.pcap runs/latest"] {
        let files = &lab.json(&format!("check {arguments}"))["files"];
        assert_eq!(column(files, "path"), json!(["runs/b", "runs/old/z.pcap"]));
    }
}

#[test]
fn a_dangling_link_is_an_error_only_if_it_stood_for_a_capture() {
    for (target, link, status) in [("gone.log", "run.log", 0), ("gone", "b.pcap", 2), ("gone.pcap", "latest", 2)] {
        let lab = Lab::with("runs/a.pcap", clean());
        symlink(target, lab.path("runs").join(link)).unwrap();
        lab.run("check runs").exits(status).complains(if status == 0 { "skipped 1 file" } else { link });
    }
}
