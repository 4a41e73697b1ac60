//! Times `floorcheck check` beside cat, tcpdump and tshark on generated captures, and prints the ratios.
//!
//! `cargo bench` runs every part; `cargo bench -- speed scale` runs those named, without tshark.
//! It needs tcpdump, tshark and GNU time.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

const FLOORCHECK: &str = env!("CARGO_BIN_EXE_floorcheck");
const ROUNDS: usize = 11;
/// On a shared machine each core has slow spells of its own, which taking turns does not even out.
const ROUNDS_OF_FILES: usize = 31;
const MEDIA: &str = "--participants 3 --concurrent 100 --duration 350s --talk 12s";
const FLOOR_ONLY: &str = "--participants 3 --concurrent 100 --duration 2700s --no-rtp";
const SMALL_FILES: usize = 10_000;

fn command(program: &str, words: &str, paths: &[&Path]) -> Command {
    let mut command = Command::new(program);
    command.args(words.split_whitespace()).args(paths).stdin(Stdio::null()).stderr(Stdio::null());
    command
}

fn check(options: &str, paths: &[&Path]) -> Command {
    command(FLOORCHECK, &format!("check {options}"), paths)
}

/// Seconds until it has succeeded.
fn time(command: &mut Command) -> f64 {
    let start = Instant::now();
    let status = command.stdout(Stdio::null()).status().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    assert!(status.success(), "{command:?}: {status}");
    start.elapsed().as_secs_f64()
}

/// The times of each round. The commands take turns, so that a slow spell of the machine falls on all.
fn rounds<const N: usize>(count: usize, mut commands: [Command; N]) -> Vec<[f64; N]> {
    (0..count).map(|_| commands.each_mut().map(time)).collect()
}

fn quartiles<const N: usize>(rounds: &[[f64; N]], figure: impl Fn([f64; N]) -> f64) -> [f64; 3] {
    let mut figures: Vec<_> = rounds.iter().copied().map(figure).collect();
    figures.sort_by(f64::total_cmp);
    [1, 2, 3].map(|quarter| figures[figures.len() * quarter / 4])
}

fn medians<const N: usize>(rounds: &[[f64; N]]) -> [f64; N] {
    std::array::from_fn(|index| quartiles(rounds, |round| round[index])[1])
}

fn race<const N: usize>(commands: [Command; N]) -> [f64; N] {
    medians(&rounds(ROUNDS, commands))
}

struct Capture {
    path: PathBuf,
    frames: f64,
    messages: u64,
    megabytes: u64,
}

fn synth(folder: &Path, name: &str, options: &str) -> Capture {
    let path = folder.join(format!("{name}.pcap"));
    time(&mut command(FLOORCHECK, &format!("synth {options} -o"), &[&path]));
    // Or the kernel would write it out during the timing.
    time(&mut command("sync", "", &[]));
    let report: serde_json::Value =
        serde_json::from_slice(&check("--format json", &[&path]).output().unwrap().stdout).unwrap();
    let count = |key: &str| report["files"][0][key].as_u64().unwrap();
    let megabytes = path.metadata().unwrap().len() / 1_000_000;
    Capture { path, frames: count("frames") as f64, messages: count("messages"), megabytes }
}

fn speed(folder: &Path, with_tshark: bool) {
    println!(
        "| Capture | MB | Frames | Messages | floorcheck | cat | tcpdump | Ratio | With `--jobs 1` | tshark | Times faster |"
    );
    println!("|---|---|---|---|---|---|---|---|---|---|---|");
    for (name, options) in [("Media", MEDIA), ("Floor only", FLOOR_ONLY)] {
        let Capture { path, frames, messages, megabytes } = synth(folder, "speed", &format!("--calls 100 {options}"));
        let mut tcpdump = command("tcpdump", "-w /dev/null -r", &[&path]);
        tcpdump.arg("udp[9]=204");
        let [ours, alone, cat, tcpdump] =
            race([check("", &[&path]), check("--jobs 1", &[&path]), command("cat", "", &[&path]), tcpdump]);
        let fields = "--enable-heuristic rtcp_udp -Y rtcp.app.name -T fields -e rtcp.app.subtype -e rtcp.app_data.mcptt.msg_seq_num -r";
        let tshark = with_tshark.then(|| time(&mut command("tshark", fields, &[&path])));
        let tshark = tshark.map_or("|".into(), |time| format!("{time:.0} s | {:.0}", time / ours));
        println!(
            "| {name} | {megabytes} | {frames} | {messages} | {ours:.3} s | {cat:.3} s | {tcpdump:.3} s | {:.2} | {:.2} | {tshark} |",
            ours / tcpdump,
            alone / tcpdump
        );
    }
}

fn compressed(folder: &Path) {
    let plain = synth(folder, "compressed", &format!("--calls 100 {MEDIA}")).path;
    let (zstd, gzip, open) = (folder.join("media.zst"), folder.join("media.gz"), || File::open(&plain).unwrap());
    zstd::stream::copy_encode(open(), File::create(&zstd).unwrap(), 0).unwrap();
    let mut deflated = flate2::read::GzEncoder::new(open(), Default::default());
    std::io::copy(&mut deflated, &mut File::create(&gzip).unwrap()).unwrap();
    println!("| The media capture | 1 job | Reading ahead | Ratio |\n|---|---|---|---|");
    for (name, path) in [("Plain", &plain), ("zstd", &zstd), ("gzip", &gzip)] {
        let [one, two] = race([check("--jobs 1", &[path]), check("--jobs 2", &[path])]);
        println!("| {name} | {one:.3} s | {two:.3} s | {:.2} |", one / two);
    }
}

fn peak_mib(capture: &Capture) -> f64 {
    let mut timed = command("time", "-f %M", &[Path::new(FLOORCHECK), Path::new("check"), &capture.path]);
    let output = timed.stdout(Stdio::null()).stderr(Stdio::piped()).output().expect("GNU time is installed");
    String::from_utf8_lossy(&output.stderr).trim().parse::<f64>().unwrap() / 1024.0
}

fn memory(folder: &Path) {
    println!(
        "| Capture | MB | Peak memory | MB at ten times the calls | Peak memory | Ratio |\n|---|---|---|---|---|---|"
    );
    for (name, options) in [("Media", MEDIA), ("Floor only", FLOOR_ONLY)] {
        let [(small, once), (large, tenfold)] = [100, 1_000].map(|calls| {
            let capture = synth(folder, "memory", &format!("--calls {calls} {options}"));
            (capture.megabytes, peak_mib(&capture))
        });
        println!("| {name} | {small} | {once:.1} MiB | {large} | {tenfold:.1} MiB | {:.2} |", tenfold / once);
    }
}

fn scale(folder: &Path) {
    let shapes = [
        ("10,000 calls of 3, 100 at a time", "--calls 10000 --concurrent 100 --duration 30s --talk 12s"),
        ("The same, all at once", "--calls 10000 --concurrent 10000 --duration 30s --talk 12s"),
        ("One call of 1,000", "--participants 1000 --duration 120s --talk 12s"),
    ];
    let captures = shapes.each_ref().map(|(name, options)| synth(folder, name, options));
    let times = race(captures.each_ref().map(|capture| check("", &[&capture.path])));
    println!("| Capture | Frames | Time per frame | Ratio | Peak memory |\n|---|---|---|---|---|");
    for (((name, _), capture), time) in shapes.iter().zip(&captures).zip(times) {
        let (each, first) = (time / capture.frames, times[0] / captures[0].frames);
        println!(
            "| {name} | {} | {:.0} ns | {:.2} | {:.1} MiB |",
            capture.frames,
            each * 1e9,
            each / first,
            peak_mib(capture)
        );
    }
}

fn files(folder: &Path) {
    println!("| Files | 1 job | 2 jobs | Ratio | Quartiles | Two processes |\n|---|---|---|---|---|---|");
    let large = synth(folder, "large", &format!("--calls 20 {MEDIA}"));
    let (small, tiny) =
        (synth(folder, "small", "--duration 30s"), synth(folder, "tiny", "--duration 20s --packet-time 100ms"));
    let noted = synth(folder, "noted", "--duration 20s --packet-time 100ms --fault unsolicited-ack");
    let sets = [
        (&large, 16, ""),
        (&small, SMALL_FILES, ""),
        (&tiny, SMALL_FILES, ""),
        (&noted, SMALL_FILES, ", each with a warning"),
    ];
    for (capture, count, remark) in sets {
        let many = capture.path.with_extension("");
        fs::create_dir(&many).unwrap();
        for index in 0..count {
            fs::copy(&capture.path, many.join(format!("{index}.pcap"))).unwrap();
        }
        time(&mut command("sync", "", &[]));
        // What a second core is worth on this machine to work that shares no data.
        let mut apart = command("sh", "-c", &[]);
        apart.args([r#""$0" check --jobs 1 "$1" & "$0" check --jobs 1 "$1" && wait $!"#, FLOORCHECK]).arg(&many);
        let rounds = rounds(ROUNDS_OF_FILES, [check("--jobs 1", &[&many]), check("--jobs 2", &[&many]), apart]);
        let ([one, two, _], frames) = (medians(&rounds), capture.frames);
        let [low, ratio, high] = quartiles(&rounds, |[one, two, _]| one / two);
        let [_, ceiling, _] = quartiles(&rounds, |[one, _, apart]| 2.0 * one / apart);
        println!(
            "| {count} of {frames} frames{remark} | {one:.3} s | {two:.3} s | {ratio:.2} | {low:.2} to {high:.2} | {ceiling:.2} |"
        );
    }
    let [alone] = race([check("", &[&small.path])]);
    println!("\nOne small file, from start to exit: {:.1} ms", alone * 1e3);
}

type Part = (&'static str, fn(&Path));

fn main() {
    let named: Vec<String> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    // `cargo test --all-targets` runs this too, without the flag.
    if !std::env::args().any(|word| word == "--bench") {
        return;
    }
    let speed: fn(&Path) = if named.is_empty() { |it| speed(it, true) } else { |it| speed(it, false) };
    let parts: [Part; 5] =
        [("speed", speed), ("ahead", compressed), ("memory", memory), ("scale", scale), ("files", files)];
    for (name, part) in parts.into_iter().filter(|(name, _)| named.is_empty() || named.iter().any(|it| it == name)) {
        println!("\n## {name}\n");
        part(tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap().path());
    }
}
