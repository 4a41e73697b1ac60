//! Faults of the capture itself, each reported once and blamed on nobody, and what went unchecked.

use crate::calls::{CaptureGaps, LimitHits};
use crate::capture::limits::*;
use crate::capture::{Count, Summary, link_name};
use crate::rule::Rule;
use crate::rules::info::Info;
use crate::rules::raw_finding::RawFinding;
use crate::rules::severity::Severity;
use crate::rules::wording::{Counted, counted, duration};
use std::collections::BTreeMap;
use std::fmt::Arguments;

pub const CAPTURE_TRUNCATED: Info = Info {
    name: "capture-truncated",
    severity: Severity::Warning,
    clause: "",
    basis: None,
    meaning: "The snap length cut control messages, which makes the verdict inconclusive, or the file ends inside a \
              record.",
    causes: "A capture made with -s, or copied while it was being written.",
    excuses: "RTP of which only the payload is cut.",
};

pub const CAPTURE_DUPLICATES: Info = Info {
    name: "capture-duplicates",
    severity: Severity::Note,
    clause: "",
    basis: None,
    meaning: "The capture has packets twice. Each is checked once.",
    causes: "tcpdump -i any, a mirror port, both sides of a tunnel or a NAT, or merged files that overlap.",
    excuses: "A protocol repeat, one message to several recipients, and the two sides of a media relay.",
};

pub const CAPTURE_DROPS: Info = Info {
    name: "capture-drops",
    severity: Severity::Warning,
    clause: "",
    basis: None,
    meaning: "The capture's statistics count dropped packets. The file is judged as under --assume-loss.",
    causes: "A capture buffer that is too small.",
    excuses: "None.",
};

pub const CAPTURE_CLOCK: Info = Info {
    name: "capture-clock",
    severity: Severity::Note,
    clause: "",
    basis: None,
    meaning: "Frames are out of time order, or their times are missing or made up. Unusable times make the verdict \
              inconclusive.",
    causes: "Interfaces written in batches, a clock that was set, concatenated files, text2pcap, or simple packet \
             blocks.",
    excuses: "Steps of up to 10 ms.",
};

pub const CAPTURE_ONE_DIRECTION: Info = Info {
    name: "capture-one-direction",
    severity: Severity::Warning,
    clause: "",
    basis: None,
    meaning: "The capture has one direction of a leg only, so answers and Acks are not checked. The verdict is \
              inconclusive.",
    causes: "A capture filter on source or destination, asymmetric routing, or a server that is down.",
    excuses: "A leg that only listens, and is asked for no Ack.",
};

pub const CAPTURE_UNKNOWN_LINK: Info = Info {
    name: "capture-unknown-link",
    severity: Severity::Warning,
    clause: "",
    basis: None,
    meaning: "Frames of a link type that floorcheck does not know were skipped.",
    causes: "A wireless or USB interface in the capture.",
    excuses: "Frames in which an IP packet is found by its content.",
};

pub const CAPTURE_UNREAD: Info = Info {
    name: "capture-unread",
    severity: Severity::Warning,
    clause: "",
    basis: None,
    meaning: "Frames hold floor control that could not be taken out of its wrapping. The verdict is inconclusive.",
    causes: "Floor control over TCP, as through a TURN server, or in a protocol that leaves out its IP header.",
    excuses: "A whole IP packet in any wrapping, which is read, and a packet quoted in ICMP.",
};

pub const CAPTURE_LIMIT: Info = Info {
    name: "capture-limit",
    severity: Severity::Warning,
    clause: "",
    basis: None,
    meaning: "One of floorcheck's limits was reached, and part of the capture was not followed. The verdict is \
              inconclusive.",
    causes: "A flood of flows or fragments, or very deep tunnels.",
    excuses: "None.",
};

/// What was read of the datagrams.
#[derive(Debug, Default)]
pub struct Tally {
    pub messages: u64,
    pub encrypted: u64,
    /// Control datagrams that the snap length cut.
    pub cut: Count,
    pub siblings: BTreeMap<[u8; 4], u64>,
    pub has_sip: bool,
}

/// All that reading a capture has learnt about the capture.
pub struct Reading {
    pub summary: Summary,
    pub tally: Tally,
    pub shortfall: CaptureGaps,
    pub excess: [LimitHits; 2],
}

impl Reading {
    /// Whether packets are known to be missing.
    pub fn is_lossy(&self) -> bool {
        self.summary.totals.dropped > 0 || self.summary.skipped.fragments_over_limit > 0 || self.late() > 0
    }

    /// Whether the capture has floor control that was not judged, or may have.
    pub fn is_partial(&self) -> bool {
        let Self { summary: Summary { skipped, .. }, tally, shortfall, excess } = self;
        let unread = [tally.encrypted, tally.cut.count, self.unread(), skipped.too_deep, skipped.fragments_over_limit];
        let unjudged = [shortfall.one_way.count, shortfall.shared_ports, self.untimed()];
        unread.iter().chain(&unjudged).any(|&count| count > 0) || excess.iter().any(|it| it.iter().next().is_some())
    }

    /// Frames with floor control that never came to be read.
    fn unread(&self) -> u64 {
        self.summary.skipped.unread.values().map(|(_, count)| count).sum::<u64>() + self.late()
    }

    fn late(&self) -> u64 {
        if self.tally.messages > 0 { self.summary.repairs.late.count } else { 0 }
    }

    /// The frames of a capture whose floor control has no usable times.
    fn untimed(&self) -> u64 {
        if self.tally.messages > 0 && !self.summary.has_usable_times { self.summary.totals.frames } else { 0 }
    }

    /// What was recognised as seen twice.
    fn copies(&self) -> String {
        let repairs = &self.summary.repairs;
        let others = (repairs.other_copies > 0).then(|| format!(" and {}", Counted(repairs.other_copies, "other")));
        let ways = [
            repairs.differences.translated.map(|(name, other)| format!("on both sides of a NAT ({other} is {name})")),
            repairs.differences.delay.map(|delay| format!("at two capture points, up to {} apart", duration(delay))),
            (repairs.overlapping > 0).then(|| "in files that overlap".to_owned()),
        ];
        let ways: String = ways.into_iter().flatten().map(|way| format!(", {way}")).collect();
        let control = Counted(repairs.copies.count, "control packet");
        format!("The capture has {control}{} twice{ways}; each was checked once", others.unwrap_or_default())
    }

    pub fn faults(&self) -> Vec<RawFinding> {
        let Self { summary, tally, shortfall, excess } = self;
        let &Summary { totals, ref skipped, ref clock, repairs, last, .. } = summary;
        let mut drafts = Vec::new();
        let mut add = |count: u64, rule, stamp, subject: &str, text: Arguments<'_>| {
            drafts.extend((count > 0).then(|| RawFinding::new(rule, stamp, subject, text.to_string())))
        };
        let text = format_args!(
            "The snap length cut {}; what is cut off was not checked. Capture with -s 0",
            Counted(tally.cut.count, "control packet")
        );
        add(tally.cut.count, Rule::CaptureTruncated, tally.cut.first, "snap length", text);
        if let Some(offset) = totals.cut_at {
            add(
                1,
                Rule::CaptureTruncated,
                last,
                "last record",
                format_args!("The file ends inside the record at offset {offset}; the frames before it were checked"),
            );
        }
        if repairs.copies.count > 0 && tally.messages > 0 {
            add(1, Rule::CaptureDuplicates, repairs.copies.first, "", format_args!("{}", self.copies()));
        }
        for (&carrier, &(first, count)) in &skipped.unread {
            let text = format_args!("Floor control inside {carrier} was not read ({})", Counted(count, "frame"));
            add(count, Rule::CaptureUnread, first, carrier, text);
        }
        let text = format_args!(
            "The file has a stretch of time twice, and {} only the second time; give the parts to --join instead",
            Counted(self.late(), "control packet")
        );
        add(self.late(), Rule::CaptureUnread, repairs.late.first, "overlap", text);
        if repairs.moved.count > 0 {
            let text = format_args!(
                "The file has {} out of order, by up to {}; they were judged in time order",
                Counted(repairs.moved.count, "frame"),
                duration(repairs.moved_by)
            );
            add(1, Rule::CaptureClock, repairs.moved.first, "order", text);
        }
        let text = format_args!("The times of the frames are made up or too coarse, so timing was not checked");
        add((self.untimed() > 0 && clock.untimed == 0).into(), Rule::CaptureClock, last, "made-up times", text);
        let text = format_args!(
            "The capture dropped {}; findings that a lost packet could explain are at most warnings",
            Counted(totals.dropped, "packet")
        );
        add(totals.dropped, Rule::CaptureDrops, last, "", text);
        if let Some((stamp, step)) = clock.first_step {
            let text = format_args!(
                "Time steps back by {} here ({} in all); the frames were taken in file order",
                duration(step),
                Counted(clock.steps, "step")
            );
            add(1, Rule::CaptureClock, stamp, "step back", text);
        }
        add(
            clock.untimed,
            Rule::CaptureClock,
            last,
            "no time",
            format_args!(
                "No time is recorded for {}, so no deadline passes during them",
                Counted(clock.untimed, "frame")
            ),
        );
        let text = format_args!(
            "Only one direction of {} is in the capture; answers and Acks were not checked there",
            Counted(shortfall.one_way.count, "leg")
        );
        add(shortfall.one_way.count, Rule::CaptureOneDirection, shortfall.one_way.first, "", text);
        for (&link, &(first, count)) in &skipped.unknown_links {
            add(
                count,
                Rule::CaptureUnknownLink,
                first,
                &link_name(link),
                format_args!("Skipped {} of link type {}", Counted(count, "frame"), link_name(link)),
            );
        }
        let mut over = |(count, unit), stamp, what: &str, limit: Arguments<'_>| {
            add(
                count,
                Rule::CaptureLimit,
                stamp,
                what,
                format_args!("The limit on {what} ({limit}) was reached; {} went unchecked", Counted(count, unit)),
            );
        };
        for (limit, excess) in excess.iter().flat_map(LimitHits::iter) {
            over((excess.count, limit.loses), excess.first, limit.what, format_args!("{}", limit.most));
        }
        over((skipped.too_deep, "packet"), last, "headers in one frame", format_args!("{MAX_HEADERS}"));
        over((skipped.chunks_over_limit, "chunk"), last, "pending SCTP chunks", format_args!("{MAX_CHUNKS}"));
        over((repairs.aliases_over_limit, "flow"), last, "flows through a NAT", format_args!("{MAX_ALIASES}"));
        let limit = format_args!("{MAX_PENDING} datagrams of {MAX_PIECES} fragments");
        over((skipped.fragments_over_limit, "packet"), last, "pending IP fragments", limit);
        let (each, all) = (MAX_BUFFERED >> 10, MAX_BUFFERED_IN_ALL >> 20);
        let limit = format_args!("{each} KiB a stream, {all} MiB and {MAX_STREAMS} streams in all");
        over((skipped.tcp_over_limit, "packet"), last, "buffered SIP over TCP", limit);
        let text = format_args!(
            "The limit on waiting frames ({} MiB) was reached; for {}, order and copies were mended within less than 1 s",
            MAX_WAITING >> 20,
            Counted(repairs.hurried.count, "frame")
        );
        add(repairs.hurried.count, Rule::CaptureLimit, repairs.hurried.first, "waiting frames", text);
        drafts
    }

    /// For each thing that was not checked: its name, how many, and a sentence.
    pub fn unchecked(&self) -> Vec<(String, u64, String)> {
        let Self { summary: Summary { skipped, .. }, tally, shortfall, .. } = self;
        // What is encrypted may be anything, unless its port tells. It matters where the calls' SIP is lacking.
        let lacks_sip = u64::from(tally.messages > 0 && !tally.has_sip);
        let mut list: Vec<_> = [
            ("undecodable-frames", skipped.undecodable, "frame", " whose headers are cut or broken"),
            (
                "unknown-link-frames",
                skipped.unknown_links.values().map(|(_, count)| count).sum(),
                "frame",
                " of an unknown link type",
            ),
            ("incomplete-datagrams", skipped.incomplete_datagrams, "IP datagram", " with a fragment missing"),
            ("unread-frames", self.unread(), "frame", " with floor control that was not read"),
            ("unusable-times", self.untimed(), "frame", " without a usable time (rules on timing)"),
            ("sip-under-tls", skipped.sip_tls, "segment", " of SIP under TLS (rules on SDP and the end of a call)"),
            ("tls", skipped.other_tls * lacks_sip, "segment", " of TLS, which may hold the SIP"),
            ("encrypted-esp", skipped.sealed_esp, "ESP packet", " not in the clear, which may hold SIP"),
            ("compressed-sip", skipped.compressed_sip, "SIP message", " in a compressed WebSocket"),
            ("cut-packets", tally.cut.count, "control packet", " cut by the snap length"),
            ("encrypted-messages", tally.encrypted, "encrypted message", ""),
            ("legs-without-rtp", shortfall.without_media, "talker", " whose RTP is not in the capture (rules on RTP)"),
            ("legs-in-one-direction", shortfall.one_way.count, "leg", " seen in one direction (rules on answers)"),
            (
                "legs-sharing-ports",
                shortfall.shared_ports,
                "leg",
                " with changing SSRCs and no SDP to tell its calls apart (rules on state)",
            ),
        ]
        .into_iter()
        .filter(|&(_, count, ..)| count > 0)
        .map(|(name, count, noun, rest)| (name.to_owned(), count, counted(count, noun) + rest))
        .collect();
        for (name, &count) in &tally.siblings {
            let name = name.escape_ascii();
            list.push((
                format!("app-{name}"),
                count,
                format!("{} of the related protocol {name}", counted(count, "message")),
            ));
        }
        list
    }
}
