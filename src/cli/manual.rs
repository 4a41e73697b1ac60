//! Generates the pages in `man/` from the clap definitions, and holds the written pages to the config's keys.

use super::Cli;
use crate::config::{TOP_KEYS, expect};
use crate::machine::Timer;
use crate::outputs::Options;
use crate::report::generated::assert_current;
use crate::report::stats::STATISTICS;
use clap::{Command, CommandFactory};

const DATE: &str = "2026-12-20";
const CONFIG_PAGE: &str = include_str!("../../man/floorcheck.toml.5");
const CONFIG_DOC: &str = include_str!("../../docs/configuration.md");

fn exit_statuses(command: &str) -> &'static [(u8, &'static str)] {
    const VERDICTS: &[(u8, &str)] = &[
        (0, "Pass: floor control was checked, and no finding reached the failing severity."),
        (1, "Fail: a finding did."),
        (
            2,
            "Bad usage, a file that cannot be read or written, or a mistake in a test file. Over several files this wins over 1.",
        ),
        (3, "Inconclusive: a file held no floor control, or some that could not be judged. 1 wins over this."),
    ];
    match command {
        "floorcheck" | "check" | "merge" => VERDICTS,
        "watch" => &[
            (0, "A signal, the end of standard input or a reader that has left has ended it, whatever the findings."),
            (
                2,
                "Bad usage, the address is in use, a pipe holds no capture or a damaged one, or a line could not be written.",
            ),
        ],
        "coverage" => &[
            (0, "Done, whatever the findings."),
            (1, "No capture reaches a clause that expect.coverage in the config demands."),
            (2, "Bad usage, or a file could not be read or written."),
        ],
        "extract" => &[
            (0, "Done, whatever the findings."),
            (2, "Bad usage, or a file could not be read or written."),
            (3, "An anonymised extract is written, but check does not find in it what it finds in the capture."),
        ],
        _ => &[(0, "Done, whatever the findings."), (2, "Bad usage, or a file could not be read or written.")],
    }
}

/// Takes out the blank lines, double breaks and long lines that `mandoc -T lint` objects to.
fn tidy(roff: &str) -> String {
    let mut lines: Vec<String> = Vec::new();
    for line in roff.lines().map(str::trim_end).filter(|line| !line.is_empty()) {
        let previous = lines.last().map_or("", String::as_str);
        if line.starts_with('.') || previous == ".TP" {
            lines.extend((line != ".br" || previous != ".br").then(|| line.to_owned()));
            continue;
        }
        let options = textwrap::Options::new(76).break_words(false);
        for piece in textwrap::wrap(line, options.word_splitter(textwrap::WordSplitter::NoHyphenation)) {
            lines.push(if piece.starts_with(['.', '\'']) { format!("\\&{piece}") } else { piece.into_owned() });
        }
    }
    lines.join("\n") + "\n"
}

fn keep_page(mut command: Command) {
    let name = command.get_name().to_owned();
    let title = command.get_display_name().unwrap_or("floorcheck").to_owned();
    let usage = command.render_usage().to_string().replace("Usage: ", "");
    let page = clap_mangen::Man::new(command.override_usage(usage).after_help(None::<&str>))
        .title(title.to_uppercase())
        .date(DATE)
        .source(concat!("floorcheck ", env!("CARGO_PKG_VERSION")))
        .manual("User Commands");
    let mut roff = Vec::new();
    page.render(&mut roff).unwrap();
    let mut roff = String::from_utf8(roff).unwrap() + ".SH \"EXIT STATUS\"\n";
    if matches!(&*name, "floorcheck" | "merge") {
        roff += "These are for check, and for merge over its reports. Coverage and extract have their own. Otherwise only 0 and 2 occur.\n";
    }
    for (status, meaning) in exit_statuses(&name).iter() {
        roff += &format!(".TP\n{status}\n{meaning}\n");
    }
    roff += ".SH ENVIRONMENT\n.TP\n.B NO_COLOR\nIf set and not empty, a terminal gets no colour.\n";
    roff += ".TP\n.B TZ\nThe time zone of the clock times that are given and shown, such as Europe/Berlin.\n";
    if matches!(&*name, "check" | "decode" | "timeline" | "report" | "extract") {
        roff +=
            ".TP\n.B TMPDIR\nThe folder for the temporary file in which a large capture's events wait for its end.\n";
    }
    roff += ".SH \"SEE ALSO\"\n";
    roff += if name == "floorcheck" { "" } else { ".BR floorcheck (1),\n" };
    assert_current(&format!("man/{title}.1"), tidy(&(roff + ".BR floorcheck.toml (5)\n")));
}

#[test]
fn the_pages_of_the_commands_are_current() {
    let mut root = Cli::command().disable_help_subcommand(true);
    root.build();
    root.get_subcommands().cloned().for_each(keep_page);
    keep_page(root);
}

#[test]
fn the_config_page_and_its_doc_name_every_key() {
    let timers = Timer::DEFAULTS.into_iter().map(|(timer, ..)| timer);
    let counters = timers.clone().filter(|timer| timer.default_limit().is_some()).map(Timer::counter_name);
    let inner = ["master_key", "master_salt", "mki", "rule", "party", "reason", "min", "max_sends"];
    let fixed = TOP_KEYS.into_iter().chain(inner).chain(expect::keys()).chain(STATISTICS);
    for key in fixed.map(str::to_owned).chain(timers.map(|timer| format!("{timer:?}"))).chain(counters) {
        for (name, text) in [("man/floorcheck.toml.5", CONFIG_PAGE), ("docs/configuration.md", CONFIG_DOC)] {
            let mut words = text.split(|c: char| !c.is_alphanumeric() && c != '_');
            assert!(words.any(|word| word == key), "{name} lacks {key}");
        }
    }
}

#[test]
fn the_documented_configs_are_accepted() {
    let sources = [
        (CONFIG_PAGE, ".EX\n", ".EE"),
        (CONFIG_DOC, "```toml\n", "```"),
        (include_str!("../../docs/ci.md"), "```toml\n", "```"),
    ];
    for (text, opening, closing) in sources {
        assert!(text.contains(opening));
        for rest in text.split(opening).skip(1) {
            let example = rest.split(closing).next().unwrap().replace("\\-", "-");
            Options::from_toml(&example).unwrap_or_else(|error| panic!("{error} in\n{example}"));
        }
    }
}
