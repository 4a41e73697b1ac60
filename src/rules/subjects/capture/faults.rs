//! The rules on the capture itself. A fault that has no frame of its own is reported at the last frame.

use super::facts::CaptureFacts;
use crate::calls::LimitHits;
use crate::capture::limits::*;
use crate::capture::time::Stamp;
use crate::capture::{CaptureSummary, link_name};
use crate::rule::Rule;
use crate::rules::info::RuleInfo;
use crate::rules::raw_finding::RawFinding;
use crate::rules::severity::Severity;
use crate::rules::wording::{counted, duration};

impl CaptureFacts {
    /// The faults of the capture, in the order in which a stream of findings has them.
    pub fn faults(&self) -> Vec<RawFinding> {
        let mut findings = Vec::new();
        capture_truncated(self, &mut findings);
        capture_duplicates(self, &mut findings);
        capture_unread(self, &mut findings);
        capture_clock_out_of_order(&self.summary, &mut findings);
        capture_clock_made_up(self, &mut findings);
        capture_drops(&self.summary, &mut findings);
        capture_clock_steps_back(&self.summary, &mut findings);
        capture_clock_missing(&self.summary, &mut findings);
        capture_clock_unaligned(&self.summary, &mut findings);
        capture_one_direction(self, &mut findings);
        capture_unknown_link(&self.summary, &mut findings);
        capture_limit(self, &mut findings);
        findings
    }
}

pub const CAPTURE_TRUNCATED: RuleInfo = RuleInfo {
    name: "capture-truncated",
    question: "",
    severity: Severity::Warning,
    clause: "",
    basis: None,
    meaning: "The snap length cut control messages, which makes the verdict inconclusive, or the file ends inside a \
              record.",
    causes: "A capture made with -s, or copied while it was being written.",
    excuses: "RTP of which only the payload is cut.",
};

fn capture_truncated(facts: &CaptureFacts, findings: &mut Vec<RawFinding>) {
    let cut = &facts.counts.cut;
    if cut.count > 0 {
        let packets = counted(cut.count, "control packet");
        let text = format!("The snap length cut {packets}; what is cut off was not checked. Capture with -s 0");
        findings.push(RawFinding::new(Rule::CaptureTruncated, cut.first, "snap length", text));
    }
    if let Some(offset) = facts.summary.totals.cut_at {
        let text = format!("The file ends inside the record at offset {offset}; the frames before it were checked");
        findings.push(RawFinding::new(Rule::CaptureTruncated, facts.summary.last, "last record", text));
    }
}

pub const CAPTURE_DUPLICATES: RuleInfo = RuleInfo {
    name: "capture-duplicates",
    question: "",
    severity: Severity::Note,
    clause: "",
    basis: None,
    meaning: "The capture has packets twice. Each is checked once.",
    causes: "tcpdump -i any, a mirror port, both sides of a tunnel or a NAT, or merged files that overlap.",
    excuses: "A protocol repeat, one message to several recipients, and the two sides of a media relay.",
};

fn capture_duplicates(facts: &CaptureFacts, findings: &mut Vec<RawFinding>) {
    let repairs = &facts.summary.repairs;
    if repairs.copies.count == 0 || facts.counts.messages == 0 {
        return;
    }
    let mut text = format!("The capture has {}", counted(repairs.copies.count, "control packet"));
    if repairs.other_copies > 0 {
        text += &format!(" and {}", counted(repairs.other_copies, "other"));
    }
    text += " twice";
    if let Some((address, translated)) = repairs.differences.translated {
        text += &format!(", on both sides of a NAT ({translated} is {address})");
    }
    if let Some(delay) = repairs.differences.delay {
        text += &format!(", at two capture points, up to {} apart", duration(delay));
    }
    if repairs.overlapping > 0 {
        text += ", in files that overlap";
    }
    text += "; each was checked once";
    findings.push(RawFinding::new(Rule::CaptureDuplicates, repairs.copies.first, "", text));
}

pub const CAPTURE_DROPS: RuleInfo = RuleInfo {
    name: "capture-drops",
    question: "",
    severity: Severity::Warning,
    clause: "",
    basis: None,
    meaning: "The capture's statistics count dropped packets. The file is judged as under --assume-loss.",
    causes: "A capture buffer that is too small.",
    excuses: "None.",
};

fn capture_drops(summary: &CaptureSummary, findings: &mut Vec<RawFinding>) {
    if summary.totals.dropped > 0 {
        let packets = counted(summary.totals.dropped, "packet");
        let text =
            format!("The capture dropped {packets}; findings that a lost packet could explain are at most warnings");
        findings.push(RawFinding::new(Rule::CaptureDrops, summary.last, "", text));
    }
}

pub const CAPTURE_CLOCK: RuleInfo = RuleInfo {
    name: "capture-clock",
    question: "",
    severity: Severity::Note,
    clause: "",
    basis: None,
    meaning: "Frames are out of time order, their times are missing or made up, or joined files cannot be aligned. \
              The last two make the verdict inconclusive.",
    causes: "Interfaces written in batches, a clock that was set, concatenated files, text2pcap, or simple packet \
             blocks.",
    excuses: "Steps of up to 10 ms.",
};

fn capture_clock_out_of_order(summary: &CaptureSummary, findings: &mut Vec<RawFinding>) {
    let repairs = &summary.repairs;
    if repairs.moved.count > 0 {
        let text = format!(
            "The file has {} out of order, by up to {}; they were judged in time order",
            counted(repairs.moved.count, "frame"),
            duration(repairs.moved_by)
        );
        findings.push(RawFinding::new(Rule::CaptureClock, repairs.moved.first, "order", text));
    }
}

fn capture_clock_made_up(facts: &CaptureFacts, findings: &mut Vec<RawFinding>) {
    // Times that are missing altogether have a finding of their own.
    if facts.frames_without_usable_time() > 0 && facts.summary.clock.untimed == 0 {
        let text = "The times of the frames are made up or too coarse, so timing was not checked".to_owned();
        findings.push(RawFinding::new(Rule::CaptureClock, facts.summary.last, "made-up times", text));
    }
}

fn capture_clock_steps_back(summary: &CaptureSummary, findings: &mut Vec<RawFinding>) {
    if let Some((stamp, step)) = summary.clock.first_step {
        let text = format!(
            "Time steps back by {} here ({} in all); the frames were taken in file order",
            duration(step),
            counted(summary.clock.steps, "step")
        );
        findings.push(RawFinding::new(Rule::CaptureClock, stamp, "step back", text));
    }
}

fn capture_clock_missing(summary: &CaptureSummary, findings: &mut Vec<RawFinding>) {
    if summary.clock.untimed > 0 {
        let frames = counted(summary.clock.untimed, "frame");
        let text = format!("No time is recorded for {frames}, so no deadline passes during them");
        findings.push(RawFinding::new(Rule::CaptureClock, summary.last, "no time", text));
    }
}

fn capture_clock_unaligned(summary: &CaptureSummary, findings: &mut Vec<RawFinding>) {
    if !summary.unaligned_files.is_empty() {
        let text = format!(
            "Left out: {}. It has the traffic of another file, but too few of the same packets or a clock that was set, \
             so the two could not be aligned. Check it by itself",
            summary.unaligned_files.join(", ")
        );
        findings.push(RawFinding::new(Rule::CaptureClock, summary.last, "unaligned", text));
    }
}

pub const CAPTURE_ONE_DIRECTION: RuleInfo = RuleInfo {
    name: "capture-one-direction",
    question: "",
    severity: Severity::Warning,
    clause: "",
    basis: None,
    meaning: "The capture has one direction of a leg only, so answers and Acks are not checked. The verdict is \
              inconclusive.",
    causes: "A capture filter on source or destination, asymmetric routing, or a server that is down.",
    excuses: "A leg that only listens, and is asked for no Ack.",
};

fn capture_one_direction(facts: &CaptureFacts, findings: &mut Vec<RawFinding>) {
    let one_way = &facts.gaps.one_way;
    if one_way.count > 0 {
        let legs = counted(one_way.count, "leg");
        let text = format!("Only one direction of {legs} is in the capture; answers and Acks were not checked there");
        findings.push(RawFinding::new(Rule::CaptureOneDirection, one_way.first, "", text));
    }
}

pub const CAPTURE_UNKNOWN_LINK: RuleInfo = RuleInfo {
    name: "capture-unknown-link",
    question: "",
    severity: Severity::Warning,
    clause: "",
    basis: None,
    meaning: "Frames of a link type that floorcheck does not know were skipped.",
    causes: "A wireless or USB interface in the capture.",
    excuses: "Frames in which an IP packet is found by its content.",
};

fn capture_unknown_link(summary: &CaptureSummary, findings: &mut Vec<RawFinding>) {
    for (&link, &(first, count)) in &summary.skipped.unknown_links {
        if count > 0 {
            let name = link_name(link);
            let text = format!("Skipped {} of link type {name}", counted(count, "frame"));
            findings.push(RawFinding::new(Rule::CaptureUnknownLink, first, name, text));
        }
    }
}

pub const CAPTURE_UNREAD: RuleInfo = RuleInfo {
    name: "capture-unread",
    question: "",
    severity: Severity::Warning,
    clause: "",
    basis: None,
    meaning: "Frames hold floor control that could not be taken out of its wrapping. The verdict is inconclusive.",
    causes: "Floor control over TCP, as through a TURN server, or in a protocol that leaves out its IP header.",
    excuses: "A whole IP packet in any wrapping, which is read, and a packet quoted in ICMP.",
};

fn capture_unread(facts: &CaptureFacts, findings: &mut Vec<RawFinding>) {
    for (&carrier, &(first, count)) in &facts.summary.skipped.unread {
        if count > 0 {
            let text = format!("Floor control inside {carrier} was not read ({})", counted(count, "frame"));
            findings.push(RawFinding::new(Rule::CaptureUnread, first, carrier, text));
        }
    }
    if facts.late_packets() > 0 {
        let text = format!(
            "The file has a stretch of time twice, and {} only the second time; give the parts to --join instead",
            counted(facts.late_packets(), "control packet")
        );
        findings.push(RawFinding::new(Rule::CaptureUnread, facts.summary.repairs.late.first, "overlap", text));
    }
}

pub const CAPTURE_LIMIT: RuleInfo = RuleInfo {
    name: "capture-limit",
    question: "",
    severity: Severity::Warning,
    clause: "",
    basis: None,
    meaning: "One of floorcheck's limits was reached, and part of the capture was not followed. The verdict is \
              inconclusive.",
    causes: "A flood of flows or fragments, or very deep tunnels.",
    excuses: "None.",
};

/// How often a limit was reached.
pub struct LimitReached {
    pub what: &'static str,
    most: String,
    /// So many of the `unit` went unchecked because of the limit.
    pub count: u64,
    unit: &'static str,
    stamp: Stamp,
}

impl CaptureFacts {
    /// The limits of the capture layer, reached or not, and the others that were reached.
    pub fn limits(&self) -> Vec<LimitReached> {
        let CaptureSummary { skipped, repairs, last, .. } = &self.summary;
        let mut limits = Vec::new();
        let mut add = |what, most, count, unit, stamp| limits.push(LimitReached { what, most, count, unit, stamp });
        for (limit, hits) in self.limit_hits.iter().flat_map(LimitHits::iter) {
            add(limit.what, limit.most.to_string(), hits.count, limit.loses, hits.first);
        }
        add("headers in one frame", MAX_HEADERS.to_string(), skipped.too_deep, "packet", *last);
        add("pending SCTP chunks", MAX_CHUNKS.to_string(), skipped.chunks_over_limit, "chunk", *last);
        add("flows through a NAT", MAX_ALIASES.to_string(), repairs.aliases_over_limit, "flow", *last);
        let most_fragments = format!("{MAX_PENDING} datagrams of {MAX_PIECES} fragments");
        add("pending IP fragments", most_fragments, skipped.fragments_over_limit, "packet", *last);
        let kib_each = MAX_BUFFERED >> 10;
        let mib_in_all = MAX_BUFFERED_IN_ALL >> 20;
        let most_buffered = format!("{kib_each} KiB a stream, {mib_in_all} MiB and {MAX_STREAMS} streams in all");
        add("buffered SIP over TCP", most_buffered, skipped.tcp_over_limit, "packet", *last);
        limits
    }
}

fn capture_limit(facts: &CaptureFacts, findings: &mut Vec<RawFinding>) {
    for LimitReached { what, most, count, unit, stamp } in facts.limits().into_iter().filter(|limit| limit.count > 0) {
        let text = format!("The limit on {what} ({most}) was reached; {} went unchecked", counted(count, unit));
        findings.push(RawFinding::new(Rule::CaptureLimit, stamp, what, text));
    }
    let repairs = &facts.summary.repairs;
    if repairs.released_early.count > 0 {
        let text = format!(
            "The limit on waiting frames ({} MiB) was reached; for {}, order and copies were mended within less than \
             1 s",
            MAX_WAITING >> 20,
            counted(repairs.released_early.count, "frame")
        );
        findings.push(RawFinding::new(Rule::CaptureLimit, repairs.released_early.first, "waiting frames", text));
    }
}
