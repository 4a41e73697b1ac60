//! A small language for message sequences, written out step by step and independent of the simulator.
//!
//! ```text
//! [fires missing-ack] A title         starts a case; `[part NAME]` starts lines that `use NAME` inserts
//! config timers.T1 = "4s"             a line of floorcheck.toml
//! off-network                         messages get their off-network fields from here on
//! no-ip-id                            packets have no IP identification from here on, as over IPv6
//! low-bit-rate                        speech has the size and the look of an SRTP tag from here on
//! false-error-if-cut                  the case is legal, but some cut of it is known to get an error
//! S>A,B taken! who=C seq=7            a message to each recipient; `!` sets the ack bit, `NAME=-` omits a field
//! A>S rtp 2s                          a burst; several senders take turns
//! A>S rtp 2s pass=A:B,A:C             the recipient passes A's packets on to B and C, `lag=` later and `as=` another
//! meanwhile A>S rtp 2s ssrc=B         a burst that goes on beside the next steps
//! A>S invite fmtp=mc_queueing         SIP: invite, ok, bye
//! A>S hex 80cc0002                    any payload
//! wait 3s / again / dropped 5         a pause; the last frame once more; a drop count in the capture's statistics
//! ... <- missing-ack, ?double-grant   the findings at this step's first frame; `?` for no more than a warning,
//!                                     and `!` for an error of a rule that is usually none; `+N` for N frames later
//! state A participant 6.2.4.3.5 U: pending Request      the latest transition of that party's machine
//! sender-may-be U: permitted          the replay holds this state possible for the last message's sender
//! report /calls/0/group "sip:g@x"     a value in the JSON report; `stats` likewise for the statistics
//! undecided /missing-ack true         whether a line under `not_checked` counts an excuse of that rule
//! press 2 {"outcome": "denied"}       some values in the row of the second press
//! lost A>S 2                          the next RTP packet of A's own skips two sequence numbers
//! ```
//!
//! A party is a letter, with `:PORT` where it does not use the usual one. G and M are multicast addresses and X is
//! a subnet's broadcast address. Steps are 10 ms apart.

use super::packets::{self, Dialog, Words, endpoint, ssrc_of};
use crate::capture::time::{MILLI, Nanos, SECOND};
use crate::capture::writer::{PcapngWriter, udp_frame};
use crate::capture::{Endpoint, Frame};
use std::collections::BTreeMap;
use std::path::Path;

const START: Nanos = 1_790_000_000 * SECOND;
const STEP: Nanos = 10 * MILLI;
const RTP_INTERVAL: Nanos = 100 * MILLI;

pub struct Case {
    /// The words between the brackets.
    pub tags: Vec<String>,
    pub title: String,
    lines: Vec<String>,
}

impl Case {
    pub fn lines(&self) -> &[String] {
        &self.lines
    }
}

/// The parts and the cases of every file in `scripts`, as they are written.
fn read() -> (Vec<Case>, Vec<Case>) {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/tests/scripts");
    let mut paths: Vec<_> = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    let text: String = paths.iter().map(|path| std::fs::read_to_string(path).unwrap()).collect();
    let mut all: Vec<Case> = Vec::new();
    for line in text.lines().filter(|line| !line.is_empty() && !line.starts_with('#')) {
        match line.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
            Some((tags, title)) => {
                let tags = tags.split(' ').map(str::to_owned).collect();
                all.push(Case { tags, title: title.trim().to_owned(), lines: Vec::new() });
            }
            None => all.last_mut().unwrap().lines.push(line.to_owned()),
        }
    }
    all.into_iter().partition(|case| case.tags[0] == "part")
}

/// A line, or the lines of the part that it uses.
pub fn with_parts(line: &str) -> Vec<String> {
    expand(&[line.to_owned()], &read().0)
}

pub fn cases() -> Vec<Case> {
    let (parts, cases) = read();
    cases.into_iter().map(|case| Case { lines: expand(&case.lines, &parts), ..case }).collect()
}

fn expand(lines: &[String], parts: &[Case]) -> Vec<String> {
    let expand_line = |line: &String| match line.strip_prefix("use ") {
        Some(name) => expand(&parts.iter().find(|part| part.tags[1] == name).expect(name).lines, parts),
        None => vec![line.clone()],
    };
    lines.iter().flat_map(expand_line).collect()
}

/// The latest transition of a machine at some moment.
pub struct ExpectedState {
    pub time: Nanos,
    pub address: String,
    pub machine: String,
    pub clause: String,
    pub state: String,
}

/// An RTP packet of a `meanwhile` burst that has yet to be sent.
struct PlannedRtp {
    time: Nanos,
    from: String,
    to: String,
    ssrc: String,
}

/// A case, played: its capture, and what it expects of the checker.
#[derive(Default)]
pub struct Script {
    pub config: String,
    pub has_false_error_if_cut: bool,
    /// Frame, rule, and the mark before it.
    pub findings: Vec<(u64, String, Option<char>)>,
    pub states: Vec<ExpectedState>,
    /// A frame, and the name of a state that its sender may be in.
    pub possible_states: Vec<(u64, String)>,
    /// A JSON pointer under `/report`, `/stats` or `/presses`, and the value there.
    pub values: Vec<(String, serde_json::Value)>,
    /// Time, link type, what is kept of the frame, and its length on the wire.
    frames: Vec<(Nanos, u16, Vec<u8>, usize)>,
    /// In the order of their times.
    planned_rtp: Vec<PlannedRtp>,
    now: Nanos,
    dropped: u64,
    off_network: bool,
    no_ip_id: bool,
    low_bit_rate: bool,
    numbers: BTreeMap<String, u16>,
    dialogs: BTreeMap<String, Dialog>,
    tcp_sent: BTreeMap<(Endpoint, Endpoint), u32>,
}

fn duration(text: &str) -> Nanos {
    let nanos = humantime::parse_duration(text.trim_start_matches('-')).unwrap().as_nanos() as Nanos;
    if text.starts_with('-') { -nanos } else { nanos }
}

impl Script {
    pub fn blank() -> Self {
        Self { now: START, ..Self::default() }
    }

    pub fn of(case: &Case) -> Self {
        let mut script = Self::blank();
        for line in &case.lines {
            script.line(line);
        }
        script.finish();
        script
    }

    /// Sends what is left of the bursts that go on beside the steps.
    pub fn finish(&mut self) {
        self.send_planned_rtp(Nanos::MAX);
    }

    /// The first case that makes this rule fire.
    pub fn tagged(rule: &str) -> Self {
        Self::of(cases().iter().find(|case| case.tags.starts_with(&["fires".into(), rule.into()])).expect(rule))
    }

    pub fn line(&mut self, line: &str) {
        let (line, expected) = line.split_once(" <- ").unwrap_or((line, ""));
        let (expected, later) =
            expected.split_once(" +").map_or((expected, 0), |(rules, n)| (rules, n.parse().unwrap()));
        let (head, rest) = line.split_once(' ').unwrap_or((line, ""));
        if head.contains('>') {
            self.send_planned_rtp(self.now + STEP);
        }
        let frame = self.frames.len() as u64 + 1 + later;
        for rule in expected.split(", ").filter(|rule| !rule.is_empty()) {
            self.findings.push((
                frame,
                rule.trim_start_matches(['?', '!']).to_owned(),
                rule.chars().next().filter(|it| !it.is_alphabetic()),
            ));
        }
        match head {
            "config" => self.config += &format!("{rest}\n"),
            "off-network" => self.off_network = true,
            "false-error-if-cut" => self.has_false_error_if_cut = true,
            "no-ip-id" => self.no_ip_id = true,
            "low-bit-rate" => self.low_bit_rate = true,
            "meanwhile" => self.plan_burst(rest),
            "sender-may-be" => self.possible_states.push((self.frames.len() as u64, rest.to_owned())),
            "wait" => self.now += duration(rest),
            "again" => self.frames.extend(self.frames.last().cloned()),
            "dropped" => self.dropped = rest.parse().unwrap(),
            "state" => {
                let words: Vec<_> = rest.splitn(4, ' ').map(str::to_owned).collect();
                let [party, machine, clause, state] = words.try_into().expect(line);
                let time = self.now;
                let address = endpoint(&party, packets::FLOOR_PORT).to_string();
                self.states.push(ExpectedState { time, address, machine, clause, state });
            }
            "lost" => {
                let (flow, count) = rest.split_once(' ').expect(line);
                *self.numbers.entry(format!("{flow} {}", &flow[..1])).or_default() += count.parse::<u16>().unwrap();
            }
            "press" => {
                let (number, values) = rest.split_once(' ').expect(line);
                let index = number.parse::<usize>().unwrap() - 1;
                let values: BTreeMap<String, serde_json::Value> = serde_json::from_str(values).expect(line);
                self.values.extend(values.into_iter().map(|(key, value)| (format!("/presses/{index}/{key}"), value)));
            }
            "report" | "stats" | "undecided" => {
                let (pointer, value) = rest.split_once(' ').expect(line);
                self.values.push((format!("/{head}{pointer}"), serde_json::from_str(value).expect(line)));
            }
            _ => self.step(head.split_once('>').expect(line), rest),
        }
    }

    fn step(&mut self, (from, to): (&str, &str), rest: &str) {
        let (name, rest) = rest.split_once(' ').unwrap_or((rest, ""));
        let mut words: Words<'_> = rest.split(' ').filter_map(|word| word.split_once('=')).collect();
        let argument = rest.split(' ').next().unwrap_or_default();
        self.now += STEP;
        match name {
            "rtp" => return self.burst(from, to, duration(argument), &words),
            "invite" | "ok" | "bye" => return self.sip(from, to, name, &words),
            _ => {}
        }
        // One number for all recipients: the sender's next, unless the step gives one.
        let number;
        if !self.off_network && matches!(name.trim_end_matches('!'), "idle" | "taken") && words.get("seq") != Some(&"-")
        {
            let latest = self.numbers.entry(from.to_owned()).or_insert(100);
            *latest = words.get("seq").map_or(latest.wrapping_add(1), |number| number.parse().unwrap());
            number = latest.to_string();
            words.insert("seq", &number);
        }
        for to in to.split(',') {
            let mut payload = match name {
                "hex" => hex::decode(argument.replace('_', "")).unwrap(),
                _ => packets::message(name, (from, to), self.off_network, &words),
            };
            if let Some(mki) = words.get("seal") {
                payload = packets::key(mki).seal(&payload, self.frames.len() as u32);
            }
            self.datagram((from, to), packets::FLOOR_PORT, &payload, &words);
        }
    }

    /// Besides the fields: `wrap` nests it in IP in IP, `link` gives another link type, `snap` cuts the payload
    /// and `blank` zeroes that many octets of the IP packet.
    fn datagram(&mut self, (from, to): (&str, &str), port: u16, payload: &[u8], words: &Words<'_>) {
        let number = |name: &str, default: usize| words.get(name).map_or(default, |text| text.parse().unwrap());
        let mut frame = Vec::new();
        let ip_id = if self.no_ip_id { 0 } else { self.frames.len() as u16 + 1 };
        udp_frame(&mut frame, endpoint(from, port), endpoint(to, port), ip_id, payload).unwrap();
        let blank = number("blank", 0);
        frame[14..14 + blank].fill(0);
        let frame = (0..number("wrap", 0)).fold(frame, |frame, _| packets::ip_in_ip(&frame));
        let kept = frame.len() - payload.len() + number("snap", payload.len());
        self.frames.push((self.now, number("link", 1) as u16, frame[..kept].to_vec(), frame.len()));
    }

    /// `ssrc` is whose the packets are, and `merge` how many of them the recipient makes into one.
    fn burst(&mut self, senders: &str, to: &str, length: Nanos, words: &Words<'_>) {
        let passes: Vec<_> =
            words.get("pass").into_iter().flat_map(|it| it.split(',')).filter_map(|it| it.split_once(':')).collect();
        let lag = words.get("lag").map_or(MILLI, |it| duration(it));
        let start = self.frames.len();
        let merge = words.get("merge").map_or(1, |it| it.parse().unwrap());
        for index in 0..length / RTP_INTERVAL {
            self.send_planned_rtp(self.now);
            for from in senders.split(',') {
                let ssrc = words.get("ssrc").unwrap_or(&from);
                self.rtp((from, to), ssrc, self.now);
                for (_, listener) in passes.iter().filter(|(talker, _)| *talker == from && (index + 1) % merge == 0) {
                    self.rtp((to, listener), words.get("as").unwrap_or(ssrc), self.now + lag);
                }
            }
            self.now += RTP_INTERVAL;
        }
        self.frames[start..].sort_by_key(|frame| frame.0);
        self.now = self.now.max(self.frames.last().map_or(0, |frame| frame.0));
    }

    /// Plans the packets of a step such as `A>S rtp 2s ssrc=B`, and lets no more time pass than a message takes.
    fn plan_burst(&mut self, step: &str) {
        let (parties, rest) = step.split_once(" rtp ").expect(step);
        let (from, to) = parties.split_once('>').expect(step);
        let (length, ssrc) = rest.split_once(" ssrc=").unwrap_or((rest, from));
        self.now += STEP;
        for index in 0..duration(length) / RTP_INTERVAL {
            let time = self.now + index * RTP_INTERVAL;
            self.planned_rtp.push(PlannedRtp { time, from: from.into(), to: to.into(), ssrc: ssrc.into() });
        }
        self.planned_rtp.sort_by_key(|packet| packet.time);
    }

    fn send_planned_rtp(&mut self, until: Nanos) {
        while self.planned_rtp.first().is_some_and(|packet| packet.time <= until) {
            let PlannedRtp { time, from, to, ssrc } = self.planned_rtp.remove(0);
            self.rtp((&from, &to), &ssrc, time);
        }
    }

    fn rtp(&mut self, (from, to): (&str, &str), ssrc: &str, at: Nanos) {
        let sequence = self.numbers.entry(format!("{from}>{to} {ssrc}")).or_default();
        *sequence += 1;
        let mut payload = packets::rtp(ssrc_of(ssrc), *sequence);
        if self.low_bit_rate {
            payload[12] = 0xf0;
        }
        let now = std::mem::replace(&mut self.now, at);
        self.datagram((from, to), packets::MEDIA_PORT, &payload, &Words::new());
        self.now = now;
    }

    /// `tcp=N` sends it in segments of N octets, each twice, and the third ahead of the second.
    fn sip(&mut self, from: &str, to: &str, name: &str, words: &Words<'_>) {
        let id = format!("{}-{}-{}", from.min(to), from.max(to), words.get("call").unwrap_or(&"1"));
        let dialog = self.dialogs.entry(id.clone()).or_insert_with(|| Dialog::new(id));
        let text = dialog.message(name, (from, to), words);
        let Some(size) = words.get("tcp").map(|size| size.parse().unwrap()) else {
            return self.datagram((from, to), packets::SIP_PORT, text.as_bytes(), words);
        };
        let flow = (endpoint(from, packets::SIP_PORT), endpoint(to, packets::SIP_PORT));
        // The sequence numbers wrap inside the first message.
        let sent = self.tcp_sent.entry(flow).or_insert(u32::MAX - 200);
        let mut segments = Vec::new();
        for chunk in text.as_bytes().chunks(size) {
            segments.push(packets::tcp_frame(flow, *sent, chunk));
            *sent = sent.wrapping_add(chunk.len() as u32);
        }
        if segments.len() > 2 {
            segments.swap(1, 2);
        }
        for segment in segments.iter().flat_map(|segment| [segment, segment]) {
            self.frames.push((self.now, 1, segment.clone(), segment.len()));
        }
    }

    pub fn frame_count(&self) -> usize {
        self.frames.len()
    }

    /// As pcapng.
    pub fn capture(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        let mut writer = PcapngWriter::new(&mut bytes).unwrap();
        for (time, link, data, len) in &self.frames {
            writer
                .write(&Frame { number: 0, time: Some(*time), link: *link, data, wire_len: *len as u32 }, &[])
                .unwrap();
        }
        // Interface statistics, with the option isb_ifdrop.
        let statistics = [5, 40, 0, 0, 0, 0x0008_0005, self.dropped as u32, 0, 0, 40];
        bytes.extend(statistics.into_iter().flat_map(u32::to_le_bytes));
        bytes
    }
}
