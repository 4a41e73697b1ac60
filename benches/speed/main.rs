//! Times `floorcheck check` on generated captures beside tshark, tcpdump, `cat` and another build, and prints the ratios.
//!
//! `cargo bench -- --help` lists the parts and options. It needs tshark, tcpdump and GNU time.

mod loads;
mod points;
mod rewrite;
mod steps;
mod timing;
mod watch;

use clap::{Parser, ValueEnum};
use loads::Load;
use rewrite::Rewrite;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use timing::{Race, command, time};

const SMALL_FILES: usize = 10_000;

/// 100 concurrent calls of 3, captured at the server.
struct Workload {
    name: &'static str,
    /// The length of each call.
    seconds: u32,
    options: &'static str,
    rewrite: Option<Rewrite>,
}

const MEDIA: Workload = Workload { name: "Media", seconds: 240, options: "--talk 25s", rewrite: None };
const MEDIA_IN_GTP_U: Workload = Workload {
    name: "Media, pcapng, IPv6 in GTP-U, SIP",
    options: "--talk 8s --signalling sip --ipv6 --ports per-leg --acks --queueing --jitter 5ms",
    rewrite: Some(Rewrite::GtpU),
    ..MEDIA
};
const FLOOR_ONLY: Workload = Workload { name: "Floor only", seconds: 2_700, options: "--no-rtp", rewrite: None };
const TWO_INTERFACES: Workload =
    Workload { name: "Media, two interfaces out of order", rewrite: Some(Rewrite::TwoInterfaces), ..MEDIA };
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
    /// Against tshark, which only decodes
    Tshark,
    /// Each workload against tcpdump and cat, which are the limit, and against --beside
    Speed,
    /// zstd and gzip, with one job and two
    Compressed,
    /// Peak memory, also at ten times the size
    Memory,
    /// Very many calls, and a very large one
    Scale,
    /// The time for ten times the frames, in loads with many legs
    Growth,
    /// Many files, against two separate processes
    Files,
    /// A test of 50 steps with five open names, in ever longer calls
    Steps,
    /// Two capture points together, against the same files apart
    Points,
    /// The memory of watch over a week of calls, and its time against check
    Watch,
}

#[derive(Parser)]
struct Bench {
    /// The parts to run [default: all]
    parts: Vec<Part>,
    /// The floorcheck to measure
    #[arg(long, default_value = env!("CARGO_BIN_EXE_floorcheck"))]
    binary: PathBuf,
    /// Another build of floorcheck, whose time and memory it is compared with
    #[arg(long, value_name = "BINARY")]
    beside: Option<PathBuf>,
    /// How often each command is timed
    #[arg(long, default_value_t = 11, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: u16,
    /// The calls in the week of the part watch; its other captures shrink in proportion
    #[arg(long, value_name = "N", default_value_t = watch::CALLS_IN_A_WEEK)]
    week_calls: u32,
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

fn heading(columns: &str) {
    println!("| {columns} |\n{}|", "|---".repeat(columns.split('|').count()));
}

/// Or the kernel would write the captures out during the timing.
fn sync() {
    time(&mut command("sync", "", &[]));
}

fn check_with(binary: &Path, options: &str, capture: &Capture) -> Command {
    let mut check = command(binary, &format!("check {options}"), &[&capture.path]);
    check.args(&capture.flags);
    check
}

fn peak_mib(binary: &Path, capture: &Capture) -> f64 {
    peak_mib_of(&check_with(binary, "", capture))
}

fn peak_mib_of(measured: &Command) -> f64 {
    let mut timed = command("time", "-f %M", &[Path::new(measured.get_program())]);
    timed.args(measured.get_args()).stdout(Stdio::null()).stderr(Stdio::piped());
    let output = timed.output().expect("GNU time is installed");
    String::from_utf8_lossy(&output.stderr).lines().last().unwrap().parse::<f64>().unwrap() / 1024.0
}

struct Lab<'a> {
    binary: &'a Path,
    beside: Option<&'a Path>,
    folder: &'a Path,
    rounds: usize,
}

impl Lab<'_> {
    fn check(&self, options: &str, capture: &Capture) -> Command {
        check_with(self.binary, options, capture)
    }

    fn synth(&self, name: &str, options: &str, rewrite: Option<Rewrite>) -> Capture {
        let name: String = name.chars().filter(char::is_ascii_alphanumeric).collect();
        let path = self.folder.join(name).with_extension("cap");
        let made = self.folder.join("synth.pcap");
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
        self.capture(path, flags)
    }

    fn load(&self, load: Load, legs: u32) -> Capture {
        let path = self.folder.join(format!("{load:?}{legs}.pcap"));
        loads::write(load, legs, &path);
        // Only a run that passes is timed.
        let config = self.folder.join("loads.toml");
        fs::write(&config, "rules.double-grant = \"warning\"").unwrap();
        self.capture(path, vec!["--allow-partial".into(), "--config".into(), config])
    }

    fn capture(&self, path: PathBuf, flags: Vec<PathBuf>) -> Capture {
        sync();
        let megabytes = path.metadata().unwrap().len() / 1_000_000;
        let capture = Capture { path, flags, frames: 0.0, messages: 0, megabytes };
        let [one, two] =
            [1, 2].map(|jobs| self.check(&format!("--format json --jobs {jobs}"), &capture).output().unwrap());
        assert!(one == two, "{}: the report depends on the number of jobs", capture.path.display());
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
        let beside = if self.beside.is_some() { " | Times the other build | The same with 1 job" } else { "" };
        heading(&format!("Capture | MB | Frames | Messages | 2 jobs | 1 job | cat | Times tcpdump{beside}"));
        for workload in &WORKLOADS {
            let capture = &self.workload(workload, 100);
            let mut tcpdump = command("tcpdump", "-w /dev/null -r", &[&capture.path]);
            tcpdump.arg("udp[9]=204");
            let cat = command("cat", "", &[&capture.path]);
            let commands = [self.check("--jobs 2", capture), self.check("--jobs 1", capture), cat, tcpdump];
            let race = Race::run(self.rounds, commands);
            let [two, one, cat, _] = race.medians();
            let Capture { megabytes, frames, messages, .. } = capture;
            let name = workload.name;
            print!("| {name} | {megabytes} | {frames} | {messages} | {two:.3} s | {one:.3} s | {cat:.3} s |");
            print!(" {} |", race.spread(|[two, _, _, tcpdump]| two / tcpdump));
            if let Some(other) = self.beside {
                for jobs in ["--jobs 2", "--jobs 1"] {
                    let race = Race::run(self.rounds, [self.check(jobs, capture), check_with(other, jobs, capture)]);
                    print!(" {} |", race.spread(|[ours, theirs]| ours / theirs));
                }
            }
            println!();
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
        let zstd = plain.with_extension("zst");
        let gzip = plain.with_extension("gz");
        let open = || File::open(&plain).unwrap();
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

    /// In MiB, with that of the other build in brackets.
    fn memory(&self) {
        heading("Capture | Peak memory | Calls ten times as long | Ten times as many calls");
        for workload in [MEDIA, MEDIA_IN_GTP_U, FLOOR_ONLY, TWO_INTERFACES] {
            print!("| {} |", workload.name);
            for (length, calls) in [(1, 100), (10, 100), (1, 1_000)] {
                let capture = self.workload(&Workload { seconds: length * workload.seconds, ..workload }, calls);
                let beside = self.beside.map(|other| format!(" ({:.1})", peak_mib(other, &capture)));
                print!(" {:.1}{} |", peak_mib(self.binary, &capture), beside.unwrap_or_default());
                fs::remove_file(capture.path).unwrap();
            }
            println!();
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
            let frames = capture.frames;
            let each = time / capture.frames;
            let first = times[0] / captures[0].frames;
            let peak = peak_mib(self.binary, capture);
            println!("| {name} | {frames} | {:.0} ns | {:.2} | {peak:.1} MiB |", each * 1e9, each / first);
        }
    }

    /// With one job, so that the times are those of the processor.
    fn growth(&self) {
        let beside = if self.beside.is_some() { " | The same for the other build" } else { "" };
        heading(&format!("Load | Frames | Time | Ten times the legs: frames | Time | Times as long{beside}"));
        let row = |name: &str, [small, large]: [Capture; 2]| {
            let race = |binary| Race::run(self.rounds, [&small, &large].map(|it| check_with(binary, "--jobs 1", it)));
            let growth = |race: &Race<2>| race.spread(|[small, large]| large / small);
            let ours = race(self.binary);
            let [short, long] = ours.medians();
            print!("| {name} | {} | {short:.3} s | {} | {long:.3} s | {} |", small.frames, large.frames, growth(&ours));
            println!("{}", self.beside.map(|other| format!(" {} |", growth(&race(other)))).unwrap_or_default());
        };
        for (name, load, legs) in [
            ("1,000 calls behind one host", Load::BehindOneHost, 3_000),
            ("1,000 calls in step, with the same users and SSRCs", Load::InStep, 3_000),
            ("One call of 2,000, with a finding for each member", Load::OneCall, 2_000),
            ("The same behind one host, and all ask for the floor", Load::Storm, 2_000),
        ] {
            row(name, [legs, 10 * legs].map(|legs| self.load(load, legs)));
        }
        for (name, options) in [
            ("500 calls with SIP, on one server port", "--signalling sip --ports single"),
            ("500 calls, each behind a NAT", "--ports nat"),
        ] {
            let synth = |calls: u32| {
                let options =
                    format!("--calls {calls} --concurrent {calls} --duration 15s --packet-time 100ms {options}");
                self.synth(&format!("{calls}{name}"), &options, None)
            };
            row(name, [500, 5_000].map(synth));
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
            for half in halves.iter() {
                fs::create_dir_all(half).unwrap();
            }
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
                "| {count} of {} frames{remark} | {:.1} ms | {one:.3} s | {two:.3} s | {gain:.2} | {ceiling:.2} | {share:.2} | {low:.2} to {high:.2} |",
                many.frames,
                alone * 1e3
            );
        }
    }
}

fn main() {
    // `cargo test --all-targets` runs this too, without the flag and with those of its own harness.
    if !std::env::args().any(|word| word == "--bench") {
        return;
    }
    let Bench { mut parts, binary, beside, rounds, week_calls, keep, .. } = Bench::parse();
    if parts.is_empty() {
        parts.extend(Part::value_variants());
    }
    for part in parts {
        println!("\n## {part:?}\n");
        let scratch = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let lab = Lab {
            binary: &binary,
            beside: beside.as_deref(),
            folder: keep.as_deref().unwrap_or(scratch.path()),
            rounds: rounds.into(),
        };
        fs::create_dir_all(lab.folder).unwrap();
        match part {
            Part::Speed => lab.speed(),
            Part::Compressed => lab.compressed(),
            Part::Memory => lab.memory(),
            Part::Scale => lab.scale(),
            Part::Growth => lab.growth(),
            Part::Files => lab.files(),
            Part::Steps => lab.steps(),
            Part::Points => lab.points(),
            Part::Watch => lab.watch(week_calls),
            Part::Tshark => lab.tshark(),
        }
    }
}
