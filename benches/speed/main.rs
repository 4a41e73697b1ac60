//! Times `floorcheck check` beside tcpdump on generated captures, and prints the ratios with their targets.
//!
//! `cargo bench -- --help` lists the parts and options. It needs tcpdump and GNU time.

mod rewrite;
mod timing;

use clap::{Parser, ValueEnum};
use rewrite::Rewrite;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use timing::{Race, command, time};

const SMALL_FILES: usize = 10_000;
/// Runs differ by more than a tenth, so a ratio of times within that of its target meets it.
const NOISE: f64 = 1.1;
const MEMORY_TARGET_MIB: f64 = 64.0;
/// Of what two separate processes gain.
const FILES_TARGET: f64 = 0.95;

/// 100 concurrent calls of 3, captured at the server.
struct Workload {
    name: &'static str,
    /// The length of each call.
    seconds: u32,
    options: &'static str,
    rewrite: Option<Rewrite>,
    /// The most that its time may be of tcpdump's: on two cores, and with `--jobs 1`.
    targets: Option<[f64; 2]>,
}

const MEDIA: Workload =
    Workload { name: "Media", seconds: 240, options: "--talk 25s", rewrite: None, targets: Some([0.6, 1.0]) };
const MEDIA_IN_GTP_U: Workload = Workload {
    name: "Media, pcapng, IPv6 in GTP-U, SIP",
    options: "--talk 8s --signalling sip --ipv6 --ports per-leg --acks --queueing --jitter 5ms",
    rewrite: Some(Rewrite::GtpU),
    ..MEDIA
};
const FLOOR_ONLY: Workload =
    Workload { name: "Floor only", seconds: 2_700, options: "--no-rtp", rewrite: None, targets: Some([2.0, 3.0]) };
const TWO_INTERFACES: Workload = Workload {
    name: "Media, two interfaces out of order",
    rewrite: Some(Rewrite::TwoInterfaces),
    targets: None,
    ..MEDIA
};
const WORKLOADS: [Workload; 7] = [
    MEDIA,
    MEDIA_IN_GTP_U,
    Workload { name: "Media, SRTCP", rewrite: Some(Rewrite::Srtcp), ..MEDIA },
    FLOOR_ONLY,
    Workload { name: "Floor only, no repeats", seconds: 5_400, rewrite: Some(Rewrite::NoRepeats), ..FLOOR_ONLY },
    Workload { name: "Floor only, SRTCP", rewrite: Some(Rewrite::Srtcp), ..FLOOR_ONLY },
    TWO_INTERFACES,
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum Part {
    /// Each workload against tcpdump
    Speed,
    /// zstd and gzip, with one job and two
    Compressed,
    /// Peak memory, also at ten times the size
    Memory,
    /// Very many calls, and a very large one
    Scale,
    /// Many files, against two separate processes
    Files,
    /// Against tshark, which takes minutes; only if it is named
    Tshark,
}

#[derive(Parser)]
struct Bench {
    /// The parts to run [default: all but tshark]
    parts: Vec<Part>,
    /// The floorcheck to measure
    #[arg(long, default_value = env!("CARGO_BIN_EXE_floorcheck"))]
    binary: PathBuf,
    /// How often each command is timed
    #[arg(long, default_value_t = 11, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: u16,
    /// Make the captures in this folder and leave them there
    #[arg(long, value_name = "FOLDER")]
    keep: Option<PathBuf>,
    /// Given by `cargo bench`
    #[arg(long, hide = true)]
    bench: bool,
}

struct Capture {
    path: PathBuf,
    /// The options that `check` needs for it.
    flags: Vec<PathBuf>,
    frames: f64,
    messages: u64,
    megabytes: u64,
}

/// A figure, and whether it meets its target.
fn against(figure: f64, is_met: bool) -> String {
    if is_met { format!("{figure:.2}") } else { format!("**{figure:.2}, missed**") }
}

fn heading(columns: &str) {
    println!("| {columns} |\n{}|", "|---".repeat(columns.split('|').count()));
}

/// Or the kernel would write the captures out during the timing.
fn sync() {
    time(&mut command("sync", "", &[]));
}

struct Lab<'a> {
    binary: &'a Path,
    folder: &'a Path,
    rounds: usize,
}

impl Lab<'_> {
    fn check(&self, options: &str, capture: &Capture) -> Command {
        let mut check = command(self.binary, &format!("check {options}"), &[&capture.path]);
        check.args(&capture.flags);
        check
    }

    fn synth(&self, name: &str, options: &str, rewrite: Option<Rewrite>) -> Capture {
        let name: String = name.chars().filter(char::is_ascii_alphanumeric).collect();
        let (path, made) = (self.folder.join(name).with_extension("cap"), self.folder.join("synth.pcap"));
        time(&mut command(self.binary, &format!("synth {options} -o"), &[&made]));
        match rewrite {
            Some(how) => rewrite::rewrite(&made, &path, how),
            None => fs::rename(&made, &path).unwrap(),
        }
        let mut flags = Vec::new();
        if rewrite == Some(Rewrite::Srtcp) {
            flags = vec!["--config".into(), self.folder.join("keys.toml")];
            fs::write(&flags[1], rewrite::config()).unwrap();
        }
        sync();
        let megabytes = path.metadata().unwrap().len() / 1_000_000;
        let capture = Capture { path, flags, frames: 0.0, messages: 0, megabytes };
        let [one, two] =
            [1, 2].map(|jobs| self.check(&format!("--format json --jobs {jobs}"), &capture).output().unwrap());
        assert!(one == two, "{options}: the report depends on the number of jobs");
        let report: serde_json::Value = serde_json::from_slice(&one.stdout).unwrap();
        let count = |key: &str| report["files"][0][key].as_u64().unwrap();
        Capture { frames: count("frames") as f64, messages: count("messages"), ..capture }
    }

    fn workload(&self, workload: &Workload, calls: u32) -> Capture {
        let Workload { name, seconds, options, rewrite, .. } = *workload;
        let options = format!("--calls {calls} --concurrent 100 --participants 3 --duration {seconds}s {options}");
        self.synth(name, &options, rewrite)
    }

    fn speed(&self) {
        heading("Capture | MB | Frames | Messages | floorcheck | cat | tcpdump | Ratio | With `--jobs 1` | Targets");
        for workload in &WORKLOADS {
            let capture @ Capture { frames, messages, megabytes, .. } = &self.workload(workload, 100);
            let (cat, mut tcpdump) =
                (command("cat", "", &[&capture.path]), command("tcpdump", "-w /dev/null -r", &[&capture.path]));
            tcpdump.arg("udp[9]=204");
            let race = Race::run(
                self.rounds,
                [self.check("--jobs 2", capture), self.check("--jobs 1", capture), cat, tcpdump],
            );
            let [two, one] = [0, 1].map(|index| {
                let [low, ratio, high] = race.quartiles(|round| round[index] / round[3]);
                let verdict = against(ratio, workload.targets.is_none_or(|targets| ratio <= targets[index] * NOISE));
                format!("{verdict} ({low:.2} to {high:.2})")
            });
            let targets = workload.targets.map_or("none".into(), |[two, one]| format!("{two:.1} and {one:.1}"));
            let ([ours, _, cat, tcpdump], name) = (race.medians(), workload.name);
            println!(
                "| {name} | {megabytes} | {frames} | {messages} | {ours:.3} s | {cat:.3} s | {tcpdump:.3} s | {two} | {one} | {targets} |"
            );
        }
    }

    fn tshark(&self) {
        const FIELDS: &str = "--enable-heuristic rtcp_udp -Y rtcp.app.name -T fields -e rtcp.app.subtype -e rtcp.app_data.mcptt.msg_seq_num -r";
        heading("Capture | floorcheck | tshark | Times faster");
        for workload in [MEDIA, FLOOR_ONLY] {
            let capture = self.workload(&workload, 100);
            let [ours] = Race::run(self.rounds, [self.check("", &capture)]).medians();
            let tshark = time(&mut command("tshark", FIELDS, &[&capture.path]));
            println!("| {} | {ours:.3} s | {tshark:.0} s | {:.0} |", workload.name, tshark / ours);
        }
    }

    fn compressed(&self) {
        let mut capture = self.workload(&MEDIA, 100);
        let plain = capture.path;
        let (zstd, gzip, open) =
            (plain.with_extension("zst"), plain.with_extension("gz"), || File::open(&plain).unwrap());
        zstd::stream::copy_encode(open(), File::create(&zstd).unwrap(), 0).unwrap();
        let mut deflated = flate2::read::GzEncoder::new(open(), Default::default());
        std::io::copy(&mut deflated, &mut File::create(&gzip).unwrap()).unwrap();
        heading("The media capture | 1 job | 2 jobs | Ratio");
        for (name, path) in [("Plain", plain), ("zstd", zstd), ("gzip", gzip)] {
            capture.path = path;
            let commands = ["--jobs 1", "--jobs 2"].map(|jobs| self.check(jobs, &capture));
            let [one, two] = Race::run(self.rounds, commands).medians();
            println!("| {name} | {one:.3} s | {two:.3} s | {:.2} |", one / two);
        }
    }

    fn peak_mib(&self, capture: &Capture) -> f64 {
        let mut timed = command("time", "-f %M", &[self.binary]);
        timed.args(self.check("", capture).get_args()).stdout(Stdio::null()).stderr(Stdio::piped());
        let output = timed.output().expect("GNU time is installed");
        String::from_utf8_lossy(&output.stderr).trim().parse::<f64>().unwrap() / 1024.0
    }

    fn memory(&self) {
        heading("Capture | Peak memory | Calls ten times as long | Ratio | Ten times as many calls | Ratio");
        for workload in [MEDIA, MEDIA_IN_GTP_U, FLOOR_ONLY, TWO_INTERFACES] {
            let [once, longer, more] = [(1, 100), (10, 100), (1, 1_000)].map(|(length, calls)| {
                let capture = self.workload(&Workload { seconds: length * workload.seconds, ..workload }, calls);
                let peak = self.peak_mib(&capture);
                fs::remove_file(capture.path).unwrap();
                peak
            });
            let [first, second, third] = [once, longer, more].map(|peak| against(peak, peak < MEMORY_TARGET_MIB));
            println!(
                "| {} | {first} | {second} | {:.2} | {third} | {:.2} |",
                workload.name,
                longer / once,
                more / once
            );
        }
    }

    fn scale(&self) {
        let shapes = [
            ("10,000 calls of 3, 100 at a time", "--calls 10000 --concurrent 100 --duration 30s --talk 12s"),
            ("The same, all at once", "--calls 10000 --concurrent 10000 --duration 30s --talk 12s"),
            ("One call of 1,000", "--participants 1000 --duration 120s --talk 12s"),
        ];
        let captures = shapes.map(|(name, options)| self.synth(name, options, None));
        let times = Race::run(self.rounds, captures.each_ref().map(|capture| self.check("", capture))).medians();
        heading("Capture | Frames | Time per frame | Ratio | Peak memory");
        for (((name, _), capture), time) in shapes.iter().zip(&captures).zip(times) {
            let (frames, each, first) = (capture.frames, time / capture.frames, times[0] / captures[0].frames);
            let peak = self.peak_mib(capture);
            println!("| {name} | {frames} | {:.0} ns | {:.2} | {peak:.1} MiB |", each * 1e9, each / first);
        }
    }

    fn files(&self) {
        const TINY: &str = "--duration 20s --packet-time 100ms";
        let sets = [
            ("large", format!("--calls 20 --duration {}s {}", MEDIA.seconds, MEDIA.options), 16, ""),
            ("small", "--duration 30s".to_owned(), SMALL_FILES, ""),
            ("tiny", TINY.to_owned(), SMALL_FILES, ""),
            ("noted", format!("{TINY} --fault unsolicited-ack"), SMALL_FILES, ", each with a warning"),
        ];
        heading("Files | One alone | 1 job | 2 jobs | Gain | Gain of two processes | Share of that | Quartiles");
        for (name, options, count, remark) in sets {
            let one = self.synth(name, &options, None);
            let [alone] = Race::run(self.rounds, [self.check("", &one)]).medians();
            let many = Capture { path: self.folder.join(name), flags: Vec::new(), ..one };
            let halves = ["a", "b"].map(|half| many.path.join(half));
            halves.iter().for_each(|half| fs::create_dir_all(half).unwrap());
            for index in 0..count {
                fs::copy(&one.path, halves[index % 2].join(format!("{index}.pcap"))).unwrap();
            }
            sync();
            // What a second core is worth on this machine to work that shares no data.
            let mut apart = command("sh", "-c", &[]);
            apart
                .arg(r#""$0" check --jobs 1 "$1" & "$0" check --jobs 1 "$2" && wait $!"#)
                .arg(self.binary)
                .args(halves);
            // On a shared machine each core has slow spells of its own, which taking turns does not even out.
            let race =
                Race::run(3 * self.rounds, [self.check("--jobs 1", &many), self.check("--jobs 2", &many), apart]);
            let [gain, ceiling] = [1, 2].map(|index| race.median(|round| round[0] / round[index]));
            let ([low, share, high], [one, two, _]) = (race.quartiles(|[_, two, apart]| apart / two), race.medians());
            println!(
                "| {count} of {} frames{remark} | {:.1} ms | {one:.3} s | {two:.3} s | {gain:.2} | {ceiling:.2} | {} | {low:.2} to {high:.2} |",
                many.frames,
                alone * 1e3,
                against(share, share * NOISE >= FILES_TARGET)
            );
        }
    }
}

fn main() {
    // `cargo test --all-targets` runs this too, without the flag and with those of its own harness.
    if !std::env::args().any(|word| word == "--bench") {
        return;
    }
    let Bench { mut parts, binary, rounds, keep, .. } = Bench::parse();
    if parts.is_empty() {
        parts.extend(Part::value_variants().iter().filter(|&&part| part != Part::Tshark));
    }
    for part in parts {
        println!("\n## {part:?}\n");
        let scratch = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let lab = Lab { binary: &binary, folder: keep.as_deref().unwrap_or(scratch.path()), rounds: rounds.into() };
        fs::create_dir_all(lab.folder).unwrap();
        match part {
            Part::Speed => lab.speed(),
            Part::Compressed => lab.compressed(),
            Part::Memory => lab.memory(),
            Part::Scale => lab.scale(),
            Part::Files => lab.files(),
            Part::Tshark => lab.tshark(),
        }
    }
}
