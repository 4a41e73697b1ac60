//! The README and the pages of `docs/`: their examples print what they show, and their links lead somewhere.

use crate::lab::{BINARY, Lab, Run};
use std::path::{Path, PathBuf};
use std::process::Command;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// The README, and then the pages.
fn pages() -> Vec<PathBuf> {
    let in_docs = Path::new(ROOT).join("docs").read_dir().unwrap().map(|entry| entry.unwrap().path());
    let in_docs = in_docs.filter(|path| path.extension().is_some_and(|it| it == "md"));
    [Path::new(ROOT).join("README.md")].into_iter().chain(in_docs).collect()
}

fn read(page: &Path) -> String {
    std::fs::read_to_string(page).unwrap()
}

/// Whether these lines are the `shown` ones, in which `...` stands for any number of lines.
fn fits(printed: &[&str], shown: &[&str]) -> bool {
    match shown {
        [] => printed.is_empty(),
        ["...", rest @ ..] => (0..=printed.len()).any(|skipped| fits(&printed[skipped..], rest)),
        [first, rest @ ..] => printed.first() == Some(first) && fits(&printed[1..], rest),
    }
}

#[test]
fn each_console_example_prints_what_it_shows() {
    let path = format!("{}:{}", Path::new(BINARY).parent().unwrap().display(), std::env::var("PATH").unwrap());
    let mut commands = 0;
    for page in pages() {
        let lab = Lab::new();
        for folder in ["fixtures", "docs"] {
            std::os::unix::fs::symlink(Path::new(ROOT).join(folder), lab.path(folder)).unwrap();
        }
        let text = read(&page);
        let blocks = text.split("```console").skip(1).map(|rest| rest.split("```").next().unwrap());
        for example in blocks.flat_map(|block| block.split("\n$ ").skip(1)) {
            let lines = Vec::from_iter(example.lines());
            let is_local =
                ["floorcheck ", "cp "].iter().any(|it| lines[0].starts_with(it)) && !lines[0].contains(" watch");
            assert!(is_local, "`{}` may capture, listen or connect, so it belongs in an sh block", lines[0]);
            let mut shell = Command::new("sh");
            shell.args(["-c", lines[0]]).env("PATH", &path).env("TZ", "UTC").current_dir(lab.path("."));
            let run = Run::from(shell.output().unwrap());
            let is_shown = fits(&Vec::from_iter(run.out.trim_end().lines()), &lines[1..]);
            assert!(is_shown && run.status != 2, "{}: `{}` prints\n{}{}", page.display(), lines[0], run.out, run.err);
            commands += 1;
        }
    }
    assert!(commands > 10);
}

/// What GitHub makes of a heading.
fn anchor(heading: &str) -> String {
    let kept = heading.trim_start_matches('#').trim().chars().filter(|&c| c.is_alphanumeric() || " -_".contains(c));
    String::from_iter(kept).to_lowercase().replace(' ', "-")
}

#[test]
fn each_link_leads_to_a_file_and_a_heading() {
    for page in pages() {
        let text = read(&page);
        let links = text.split("](").skip(1).map(|rest| rest.split(')').next().unwrap());
        for link in links.filter(|link| !link.contains("://")) {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let has_heading = || read(&target).lines().any(|line| line.starts_with('#') && anchor(line) == heading);
            assert!(target.exists() && (heading.is_empty() || has_heading()), "{}: {link}", page.display());
        }
    }
}

#[test]
fn the_readme_lists_every_page() {
    let pages = pages();
    let readme = read(&pages[0]);
    for name in pages[1..].iter().map(|page| page.file_name().unwrap().display()) {
        assert!(readme.contains(&format!("](docs/{name}) |")), "{name}");
    }
}
