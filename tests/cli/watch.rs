//! `watch`: its lines, its metrics, its sources and its clients.

use crate::lab::{Lab, PATIENCE, Run, column, signal, wait_until};
use crate::script::{Script, faulty, pcap};
use serde_json::{Value, json};
use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};

struct Watch {
    child: Child,
    address: String,
    lab: Lab,
}

impl Watch {
    fn start(lab: Lab, arguments: &str) -> Self {
        let [out, err] = ["out", "err"].map(|name| File::create(lab.path(name)).unwrap());
        let mut command = lab.command(&format!("watch {arguments} --listen 127.0.0.1:0"));
        let child = command.stdin(Stdio::piped()).stdout(out).stderr(err).spawn().unwrap();
        wait_until(|| lab.text("err").contains('\n'));
        let address = lab.text("err").split('/').nth(2).unwrap().to_owned();
        Self { child, address, lab }
    }

    fn of_pipe(capture: &[u8]) -> Self {
        let mut watch = Self::start(Lab::new(), "-");
        watch.send(capture);
        watch
    }

    /// The folder is `ring`.
    fn of_folder(files: &[(&str, Vec<u8>)]) -> Self {
        let lab = Lab::with("ring/notes.txt", "A file of another kind is no damage.");
        for (name, content) in files {
            lab.write(&format!("ring/{name}"), content);
        }
        Self::start(lab, "ring")
    }

    fn send(&mut self, octets: &[u8]) {
        self.child.stdin.as_mut().unwrap().write_all(octets).unwrap();
    }

    fn connect(&self, request: &str) -> TcpStream {
        let mut client = TcpStream::connect(&self.address).unwrap();
        client.set_read_timeout(Some(PATIENCE)).unwrap();
        client.write_all(request.as_bytes()).unwrap();
        client
    }

    fn get(&self, path: &str) -> String {
        let mut response = String::new();
        let request = format!("GET {path} HTTP/1.1\r\nHost: {}\r\nConnection: close\r\n\r\n", self.address);
        self.connect(&request).read_to_string(&mut response).unwrap();
        response
    }

    /// The sum of the series of `floorcheck_NAME` that have the `label`. There must be some.
    fn total(&self, name: &str, label: &str) -> f64 {
        let page = self.get("/metrics");
        let is_wanted = |line: &&str| line.split(['{', ' ']).next() == Some(&format!("floorcheck_{name}"));
        let series = page.lines().filter(is_wanted).filter(|line| line.contains(label));
        series.map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap()).reduce(|a, b| a + b).unwrap()
    }

    #[track_caller]
    fn wait_for(&self, name: &str, value: usize) {
        wait_until(|| self.total(name, "") >= value as f64);
        assert_eq!(self.total(name, ""), value as f64);
    }

    /// Ends it by SIGTERM.
    fn end(mut self) -> Run {
        signal(&self.child, "TERM");
        wait_until(|| self.child.try_wait().unwrap().is_some());
        let status = self.child.wait().unwrap().code().expect("ended by the signal");
        Run { status, out: self.lab.text("out"), err: self.lab.text("err") }.exits(0)
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        let _ = (self.child.kill(), self.child.wait());
    }
}

fn lines_of(run: &Run, kind: &str) -> Value {
    run.json_lines().into_iter().filter(|line| line["type"] == kind).collect()
}

fn presses_by_start(run: &Run) -> Vec<Value> {
    let mut presses: Vec<Value> = serde_json::from_value(lines_of(run, "press")).unwrap();
    presses.sort_by_key(|press| press["frame"].as_u64());
    presses
}

fn gzip(plain: &[u8]) -> Vec<u8> {
    let mut packed = Vec::new();
    flate2::read::GzEncoder::new(plain, Default::default()).read_to_end(&mut packed).unwrap();
    packed
}

#[test]
fn the_metrics_start_at_zero_and_count_presses_trouble_and_findings() {
    let mut watch = Watch::start(Lab::new(), "-");
    for name in ["presses_total", "trouble_total", "access_seconds_count", "findings_total", "not_checked_total"] {
        assert_eq!(watch.total(name, ""), 0.0);
    }
    watch.send(&faulty().turns([300_000, 300_001]).wait(60_000).noise().pcap());
    watch.wait_for("frames_total", 61);
    let of_call = r#"{group="none",outcome="granted",server="192.0.2.1"}"#;
    for (name, label, value) in [
        ("presses_total", of_call, 6.0),
        ("presses_total", r#"outcome="denied""#, 6.0),
        ("presses_total", r#"outcome="unanswered",server="192.0.2.1""#, 0.0),
        ("access_seconds_bucket", r#"le="0.3""#, 5.0),
        ("access_seconds_count", "", 6.0),
        ("talk_time_seconds_sum", "", 6.0),
        ("release_to_idle_seconds_count", "", 6.0),
        ("trouble_total", r#"trouble="slow""#, 1.0),
        ("findings_total", r#"role="participant",rule="missing-ack",severity="error""#, 1.0),
        ("findings_total", "", 2.0),
        ("messages_total", "", 60.0),
        ("calls_in_progress", "", 1.0),
        ("last_frame_timestamp_seconds", "", 1_800_000_096.740_001),
    ] {
        assert_eq!(watch.total(name, label), value, "{name} {label}");
    }
    assert!(!watch.get("/metrics").contains("talker@"));
}

#[test]
fn the_lines_are_those_of_presses_and_check() {
    let lab = Lab::new();
    lab.synth(
        "a.pcap",
        "--calls 12 --concurrent 2 --duration 100s --no-rtp --signalling sip --acks --fault missing-ack",
    );
    let run = lab.run("watch a.pcap --listen 0").exits(0).complains("http://127.0.0.1:");
    let mut presses = presses_by_start(&run);
    for press in &mut presses {
        press.as_object_mut().unwrap().remove("type");
    }
    assert!(presses.len() > 100);
    assert_eq!(presses, lab.run("presses a.pcap --format jsonl").json_lines());
    assert_eq!(lines_of(&run, "finding"), lines_of(&lab.run("check a.pcap --format jsonl").exits(1), "finding"));
    let schema = serde_json::from_str(include_str!("../../schemas/watch-line.schema.json")).unwrap();
    let validator = jsonschema::validator_for(&schema).unwrap();
    assert!(run.json_lines().iter().all(|line| validator.is_valid(line)));
}

#[test]
fn a_press_counts_at_its_grant_and_a_stalled_pipe_makes_no_finding() {
    // The last frame is a grant whose Ack is still to come.
    let records = Script::new().turn().missing_ack().records()[..12].to_vec();
    let watch = Watch::of_pipe(&pcap(&records));
    watch.wait_for("frames_total", 12);
    assert_eq!(watch.total("presses_total", r#"outcome="granted""#), 2.0);
    // Longer than the answer timeout, which the wall clock must not run down.
    std::thread::sleep(std::time::Duration::from_secs(4));
    assert_eq!(watch.total("findings_total", ""), 0.0);
    let run = watch.end();
    assert_eq!(column(&lines_of(&run, "press"), "frame"), json!([1, 4, 11]));
    assert_eq!(lines_of(&run, "finding"), json!([]));
}

#[test]
fn a_slow_grant_and_a_denial_count_as_trouble_while_the_turn_goes_on() {
    let watch = Watch::of_pipe(&pcap(&Script::new().turn().turns([400_000]).records()[..15]));
    watch.wait_for("frames_total", 15);
    assert_eq!(watch.total("trouble_total", r#"trouble="slow""#), 1.0);
    assert_eq!(watch.total("trouble_total", r#"trouble="denied""#), 2.0);
}

#[test]
fn no_rule_is_ever_capped() {
    let many = (0..1_100).fold(Script::new(), |script, _| script.zero_duration());
    let watch = Watch::of_pipe(&many.pcap());
    watch.wait_for("findings_total", 1_100);
    assert_eq!(column(&lines_of(&watch.end(), "finding"), "call"), json!(vec![1; 1_100]));
}

#[test]
fn groups_past_the_limit_go_under_other() {
    let lab = Lab::new();
    lab.synth("a.pcap", "--calls 5 --duration 20s --no-rtp --signalling sip --groups");
    let file = lab.json("check a.pcap")["files"][0].clone();
    let presses = lab.run("presses a.pcap --format jsonl").json_lines();
    let capture = lab.bytes("a.pcap");
    let mut watch = Watch::start(lab, "- --max-groups 2");
    watch.send(&capture);
    watch.wait_for("frames_total", file["frames"].as_u64().unwrap() as usize);
    let count = |calls: std::ops::RangeInclusive<u64>| {
        presses.iter().filter(|press| calls.contains(&press["call"].as_u64().unwrap())).count() as f64
    };
    assert_eq!(watch.total("presses_total", &format!("group={}", file["calls"][1]["group"])), count(2..=2));
    assert_eq!(watch.total("presses_total", r#"group="other""#), count(3..=5));
}

#[test]
fn slow_and_broken_clients_stall_neither_the_judging_nor_other_clients() {
    let mut watch = Watch::start(Lab::new(), "-");
    let unread_pages = "GET /metrics HTTP/1.1\r\nHost: a\r\n\r\n".repeat(500);
    let requests = [
        "",
        "GET /met",
        "\0\u{1}\r\n\r\n",
        "POST /metrics HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\n",
        &unread_pages,
    ];
    let _clients = requests.map(|request| watch.connect(request));
    watch.send(&faulty().pcap());
    watch.wait_for("findings_total", 2);
    assert!(watch.get("/metrics?a=b").contains("content-type: text/plain; version=0.0.4"));
    assert!(watch.get("/").starts_with("HTTP/1.1 404"));
    watch.end();
}

#[test]
fn a_call_goes_on_across_compressed_and_half_written_files() {
    let script = faulty().turn().turn();
    let part = |from: usize, to: usize| pcap(&script.records()[from..to]);
    let third = part(21, 41);
    let (begun, rest) = third.split_at(third.len() - 9);
    // Each file ends between a request and its grant, and the names are not in the order of time.
    let watch =
        Watch::of_folder(&[("23.pcap.gz", gzip(&part(0, 11))), ("00.pcap", part(11, 21)), ("01.pcap", begun.to_vec())]);
    watch.wait_for("frames_total", 40);
    let path = |name: &str| watch.lab.path(&format!("ring/{name}"));
    // A file that has been read is compressed, and the ring uses a name again.
    fs::write(path("00.pcap.gz"), gzip(&part(11, 21))).unwrap();
    fs::remove_file(path("00.pcap")).unwrap();
    fs::remove_file(path("23.pcap.gz")).unwrap();
    File::options().append(true).open(path("01.pcap")).unwrap().write_all(rest).unwrap();
    fs::write(path("00.pcap"), part(41, 51)).unwrap();
    watch.wait_for("frames_total", 51);
    fs::write(path("01.pcap"), part(51, 60)).unwrap();
    watch.wait_for("frames_total", 60);
    assert_eq!([watch.total("files_total", ""), watch.total("damaged_files_total", "")], [5.0, 0.0]);
    assert_eq!(watch.total("access_seconds_count", ""), 6.0);
    let run = watch.end();
    assert_eq!(column(&lines_of(&run, "press"), "call"), json!(vec![1; 12]));
    let findings = lines_of(&run, "finding");
    assert_eq!(column(&findings, "frame"), json!([12, 22]));
    assert_eq!(findings[1]["source"], json!({"path": "ring/01.pcap", "frame": 1}));
}

#[test]
fn a_damaged_file_is_counted_once_and_what_it_hides_is_no_fault() {
    let script = Script::new().turn().turn().turn().turn().missing_ack().turn();
    let part = |from: usize, to: usize| pcap(&script.records()[from..to]);
    // The answer to the request at frame 11 is in the second file, and the call goes on 12 s later.
    let whole = part(11, 30);
    let broken_record = [&part(11, 11)[..], &[0xff; 40]].concat();
    for damaged in
        [vec![], vec![0x55; 99], whole[..30].to_vec(), whole[..10].to_vec(), broken_record, gzip(&whole)[..30].to_vec()]
    {
        let watch = Watch::of_folder(&[("1.pcap", part(0, 11)), ("2.pcap", damaged), ("3.pcap", part(30, 50))]);
        watch.wait_for("frames_total", 31);
        watch.lab.write("ring/4.pcap", part(50, 60));
        watch.wait_for("frames_total", 41);
        assert_eq!(watch.total("damaged_files_total", ""), 1.0);
        let run = watch.end().complains("ring/2.pcap: ");
        assert_eq!(column(&lines_of(&run, "finding"), "rule"), json!(["missing-ack"]));
    }
}

#[test]
fn a_gap_in_the_numbers_of_dumpcap_is_a_lost_file_and_a_quiet_file_is_none() {
    let script = Script::new().turn().turn().turn().turn().turn();
    let part = |from: usize, to: usize| pcap(&script.records()[from..to]);
    // The fourth file would have had the answer to the request at frame 21.
    let watch = Watch::of_folder(&[
        ("a_00001_20270115080000.pcap", part(0, 11)),
        ("a_00002_20270115080006.pcap", part(11, 11)),
        ("a_00003_20270115080006.pcap", part(11, 21)),
        ("a_00005_20270115080024.pcap", part(40, 50)),
    ]);
    watch.wait_for("frames_total", 31);
    assert_eq!(watch.total("damaged_files_total", ""), 1.0);
    let run = watch.end().complains("a_00005_20270115080024.pcap: the file before this one is missing");
    assert_eq!(column(&presses_by_start(&run).into(), "call"), json!([1, 1, 1, 1, 1, 2, 2]));
    assert_eq!(lines_of(&run, "finding"), json!([]));
}

#[test]
fn a_file_that_is_overwritten_is_not_read_on_from_its_middle() {
    let script = Script::new().turn().turn().turn().turn();
    let watch = Watch::of_folder(&[("1.pcap", pcap(&script.records()[..11]))]);
    watch.wait_for("frames_total", 11);
    watch.lab.write("ring/1.pcap", pcap(&script.records()[20..]));
    watch.wait_for("frames_total", 31);
    let run = watch.end().complains("ring/1.pcap: ").complains("overwritten while it was being read");
    assert_eq!(lines_of(&run, "finding"), json!([]));
}

#[test]
fn a_file_is_read_up_to_its_damage() {
    let script = Script::new().turn().turn().turn();
    let first = pcap(&script.records()[..12]);
    let watch =
        Watch::of_folder(&[("1.pcap", first[..first.len() - 5].to_vec()), ("2.pcap", pcap(&script.records()[20..]))]);
    watch.wait_for("frames_total", 21);
    let run = watch.end().complains("ring/1.pcap: the capture ends inside the record");
    assert_eq!(
        column(&presses_by_start(&run).into(), "outcome"),
        json!(["granted", "denied", "unknown", "granted", "denied"])
    );
    assert_eq!(lines_of(&run, "finding"), json!([]));
}

#[test]
fn an_empty_folder_and_a_named_pipe_wait_for_their_writers() {
    let watch = Watch::of_folder(&[]);
    watch.lab.write("ring/a.pcap", faulty().pcap());
    watch.wait_for("findings_total", 2);
    watch.end();

    let lab = Lab::new();
    assert!(Command::new("mkfifo").arg(lab.path("feed")).status().unwrap().success());
    let watch = Watch::start(lab, "feed");
    for writers in 1..=2 {
        watch.lab.write("feed", Script::recorded(1_800_000_000 + 100 * writers as u64, 5000).turn().pcap());
        watch.wait_for("frames_total", 10 * writers);
        // The call is closed once its writer has gone.
        wait_until(|| watch.total("calls_in_progress", "") == 0.0);
    }
    assert_eq!(column(&lines_of(&watch.end(), "press"), "call"), json!([1, 1, 2, 2]));
}

#[test]
fn a_reader_that_leaves_ends_the_watch() {
    let lab = Lab::new();
    let mut command = lab.command("watch - --listen 0");
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let mut input = child.stdin.take().unwrap();
    let script = (0..5_000).fold(Script::new(), |script, _| script.turn());
    std::thread::spawn(move || input.write_all(&script.pcap()).map(|()| std::thread::park()));
    BufReader::new(child.stdout.take().unwrap()).read_line(&mut String::new()).unwrap();
    wait_until(|| child.try_wait().unwrap().is_some());
    assert_eq!(child.wait().unwrap().code(), Some(0));
}

#[test]
fn bad_sources_and_addresses_are_named() {
    let watch = Watch::of_folder(&[]);
    let lab = &watch.lab;
    lab.run("watch nowhere --listen 0").exits(2).complains("nowhere: No such file");
    lab.run("watch ring/notes.txt --listen 0").exits(2).complains("not a capture");
    lab.run("watch ring --listen 127.0.0.1").exits(2).complains("expected an address and a port");
    lab.run(&format!("watch ring --listen {}", watch.address)).exits(2).complains("cannot listen on 127.0.0.1:");
    lab.run("watch --help").prints("127.0.0.1:9464");
}
