//! A case is written as the server's side sees it, in the lines of `script`, and is made into a capture there and one at
//! each chosen client.

use crate::FileReport;
use crate::capture::time::{MILLI, Nanos};
use crate::outputs::{Options, Outcome, Request};
use crate::tests::script::{Script, with_parts};
use crate::tests::{TimedFrames, analyse_joined, frames_of, pcap_of};

const SERVER: [u8; 4] = [192, 0, 2, b'S'];
/// In an Ethernet frame with IPv4: the identification, and the addresses and ports of the source and the destination.
const IP_ID: usize = 18;
pub const HOSTS: [usize; 2] = [26, 30];
const PORTS: [usize; 2] = [34, 36];

/// How a client's capture differs from the server's.
#[derive(Clone, Copy)]
pub struct Client {
    pub name: u8,
    pub delay: Nanos,
    pub clock_offset: Nanos,
    pub drift: f64,
    pub is_behind_nat: bool,
}

pub const A: Client = Client { name: b'A', delay: 20 * MILLI, clock_offset: 0, drift: 0.0, is_behind_nat: false };
pub const B: Client = Client { name: b'B', delay: 35 * MILLI, ..A };

/// Each frame with the word before its line: `lost`, `missed-by-server` or `missed-by-client`.
pub struct Run(pub Vec<(Nanos, Vec<u8>, &'static str)>);

impl Run {
    /// The lines follow some turns of A, B and C. A step of A's takes long enough for the round trip.
    pub fn of(lines: &'static str) -> Self {
        let mut script = Script::blank();
        let mut marks = Vec::new();
        let last_turn = "wait 1s\nB>S request\nS>B granted\nS>A,C taken who=B\nB>S rtp 1s\nB>S release\nS>A,B,C idle";
        for line in ["use settled", "wait 1s"].into_iter().chain(lines.lines()).chain(last_turn.lines()).map(str::trim)
        {
            let (mark, line) = line.split_once(": ").unwrap_or(("", line));
            let lines = if line.starts_with("use ") { with_parts(line) } else { vec![line.to_owned()] };
            for line in lines.iter().filter(|line| !line.is_empty()) {
                if line.starts_with(['A', 'B', 'C']) {
                    script.line("wait 80ms");
                }
                let listeners = ["A", "B", "C"].into_iter().filter(|&it| !line.starts_with(it));
                let passes = Vec::from_iter(listeners.map(|listener| format!("{}:{listener}", &line[..1]))).join(",");
                script.line(&if line.contains(" rtp ") { format!("{line} pass={passes}") } else { line.clone() });
                marks.resize(script.frame_count(), mark);
            }
        }
        Self(
            frames_of(&script.capture())
                .into_iter()
                .zip(marks)
                .map(|((time, frame), mark)| (time, frame, mark))
                .collect(),
        )
    }

    pub fn without_ip_ids(mut self) -> Self {
        self.0.iter_mut().for_each(|(_, frame, _)| frame[IP_ID..][..2].fill(0));
        self
    }

    pub fn at_server(&self) -> TimedFrames {
        let is_there =
            |frame: &[u8], mark| mark != "missed-by-server" && (mark != "lost" || frame[HOSTS[0]..][..4] == SERVER);
        self.0
            .iter()
            .filter(|(_, frame, mark)| is_there(frame, *mark))
            .map(|(time, frame, _)| (*time, frame.clone()))
            .collect()
    }

    pub fn at(&self, client: Client) -> TimedFrames {
        let mut frames = TimedFrames::new();
        for (time, frame, mark) in &self.0 {
            let Some(end) = HOSTS.iter().position(|&host| frame[host + 3] == client.name) else { continue };
            if *mark == "missed-by-client" || *mark == "lost" && end == 1 {
                continue;
            }
            let mut frame = frame.clone();
            if client.is_behind_nat {
                frame[HOSTS[end]] = 10;
                frame[PORTS[end]] ^= 0x40;
            }
            let time = time + [-client.delay, client.delay][end];
            frames.push((time + client.clock_offset + ((time - self.0[0].0) as f64 * client.drift) as Nanos, frame));
        }
        frames.sort_by_key(|&(time, _)| time);
        frames
    }

    pub fn check(&self, client: Client) -> FileReport {
        join(&[("server", &self.at_server()), ("a", &self.at(client))], "").report
    }
}

type NamedFrames<'a> = (&'a str, &'a [(Nanos, Vec<u8>)]);

pub fn join(files: &[NamedFrames<'_>], config: &str) -> Outcome {
    let files = Vec::from_iter(files.iter().map(|&(name, frames)| (name.to_owned(), pcap_of(frames))));
    let request = Request { recording: true, stats: true, presses: true, ..Request::default() };
    analyse_joined(&files, &Options::from_toml(config).unwrap(), request)
}

/// Each finding as "rule role".
pub fn found(report: &FileReport) -> Vec<String> {
    report.findings.iter().map(|it| format!("{} {}", it.rule, it.role.as_deref().unwrap_or("-"))).collect()
}
