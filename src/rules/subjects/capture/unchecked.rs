//! The parts of a capture that were not read, or that some rules could not be applied to.

use super::facts::CaptureFacts;
use crate::capture::Count;
use crate::rules::wording::counted;

/// One entry of the report's `not_checked`.
pub struct UncheckedPart {
    pub name: String,
    pub count: u64,
    /// The first frame to look at, where that is known.
    pub frame: Option<u64>,
    /// Follows "Not checked:".
    pub description: String,
}

impl UncheckedPart {
    /// The count and its noun take the place of `_` in the text.
    fn new(name: &str, count: u64, noun: &str, text: &str) -> Self {
        Self { name: name.to_owned(), count, frame: None, description: text.replacen('_', &counted(count, noun), 1) }
    }

    fn counted(name: &str, Count { count, first }: Count, noun: &str, text: &str) -> Self {
        Self::new(name, count, noun, text).starting_at(Some(first.frame))
    }

    fn starting_at(mut self, frame: Option<u64>) -> Self {
        self.description.extend(frame.map(|frame| format!("; see frame {frame}")));
        Self { frame, ..self }
    }
}

impl CaptureFacts {
    pub fn unchecked(&self) -> Vec<UncheckedPart> {
        self.unchecked_parts().into_iter().filter(|part| part.count > 0).collect()
    }

    /// Also those whose count is 0.
    pub fn unchecked_parts(&self) -> Vec<UncheckedPart> {
        let skipped = &self.summary.skipped;
        let counts = &self.counts;
        let gaps = &self.gaps;
        let of_unknown_links = skipped.unknown_links.values().map(|(_, count)| count).sum();
        // TLS on another port than SIP's may hold anything. It is worth a mention only where the calls' SIP is missing.
        let lacks_sip = counts.messages > 0 && !counts.has_sip;
        let other_tls = if lacks_sip { skipped.other_tls } else { Count::default() };
        let untimed = self.frames_without_usable_time();
        let unaligned = self.summary.unaligned_files.len() as u64;
        let first_of_unknown_links = skipped.unknown_links.values().map(|(first, _)| first.frame).min();
        let first_unread = skipped.unread.values().map(|(first, _)| first.frame).min();

        let part = UncheckedPart::new;
        let cited = UncheckedPart::counted;
        let unsure_rtp = "the speech of _ whose RTP cannot be told from that of others at the same address";
        let shared_ports = "the states on _ where the SSRCs change and no SDP tells the calls apart";
        let mut parts = vec![
            cited("undecodable-frames", skipped.undecodable, "frame", "_ whose headers are cut or broken"),
            part("unknown-link-frames", of_unknown_links, "frame", "_ of an unknown link type")
                .starting_at(first_of_unknown_links),
            part("incomplete-datagrams", skipped.incomplete_datagrams, "IP datagram", "_ with a fragment missing"),
            part("unread-frames", self.unread_frames(), "frame", "_ with floor control that could not be read")
                .starting_at(first_unread),
            part("unaligned-files", unaligned, "file", "_ whose clock could not be aligned"),
            part("unusable-times", untimed, "frame", "timing, since the capture has _ without a usable time"),
            cited("sip-under-tls", skipped.sip_tls, "TCP segment", "SDP and the end of calls, as SIP is under TLS (_)"),
            cited("tls", other_tls, "TCP segment", "_ of TLS, which may hold the SIP"),
            cited("encrypted-esp", skipped.unreadable_esp, "ESP packet", "_ not in the clear, which may hold SIP"),
            part("compressed-sip", skipped.compressed_sip, "SIP message", "_ in a compressed WebSocket"),
            cited("cut-packets", counts.cut, "control packet", "_ cut by the snap length"),
            part("encrypted-messages", counts.encrypted, "encrypted message", "_ for which no key fits"),
            cited("legs-without-rtp", gaps.without_media, "talker", "the speech of _ whose RTP is not in the capture"),
            cited("legs-with-unsure-rtp", gaps.unsure_media, "talker", unsure_rtp),
            cited("legs-in-one-direction", gaps.one_way, "leg", "answers and Acks on _ seen in one direction only"),
            cited("legs-sharing-ports", gaps.shared_ports, "leg", shared_ports),
        ];
        for (name, &count) in &counts.related_protocols {
            let name = name.escape_ascii();
            let text = format!("_ of the related protocol {name}");
            parts.push(UncheckedPart::new(&format!("app-{name}"), count, "message", &text));
        }
        parts
    }
}
