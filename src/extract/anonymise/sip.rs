//! Puts stand-ins into what is known of a SIP message. Every field is named here, so that a new one cannot slip through.

use super::stand_ins::{StandIns, WordKind};
use crate::capture::Endpoint;
use crate::wire::sdp::Description;
use crate::wire::sip::{McpttInfo, Refer, Sip};

const METHODS: [&str; 14] = [
    "ACK",
    "BYE",
    "CANCEL",
    "INFO",
    "INVITE",
    "MESSAGE",
    "NOTIFY",
    "OPTIONS",
    "PRACK",
    "PUBLISH",
    "REFER",
    "REGISTER",
    "SUBSCRIBE",
    "UPDATE",
];
/// TS 24.379, annex F.1.
const SESSION_TYPES: [&str; 6] = ["adhoc", "ambient-listening", "chat", "first-to-answer", "prearranged", "private"];

/// `None` for a message of an unknown method.
pub fn replace(sip: &Sip, stand_ins: &mut StandIns) -> Option<Sip> {
    Some(Sip {
        status: sip.status,
        method: METHODS.into_iter().find(|&known| known == sip.method)?.to_owned(),
        sequence: sip.sequence,
        call_id: stand_ins.call_id(&sip.call_id),
        from: stand_ins.identity(sip.from.as_bytes()),
        to: stand_ins.identity(sip.to.as_bytes()),
        from_tag: stand_ins.word(WordKind::Dialog, sip.from_tag.as_bytes()),
        to_tag: stand_ins.word(WordKind::Dialog, sip.to_tag.as_bytes()),
        in_dialog: sip.in_dialog,
        rseq: sip.rseq,
        rack: sip.rack,
        refer: sip.refer.as_ref().map(|refer| Refer {
            target: stand_ins.identity(refer.target.as_bytes()),
            leaves: refer.leaves,
            dialog: refer.dialog.as_ref().map(|call_id| stand_ins.call_id(call_id)),
        }),
        sdp: sip.sdp,
        description: sip.description.as_ref().map(|it| description(it, stand_ins)),
        info: sip.info.as_ref().map(|it| info(it, stand_ins)),
        session_expires: sip.session_expires,
        asks_for_privacy: sip.asks_for_privacy,
        declines_upgrade: sip.declines_upgrade,
        key_messages: Vec::new(),
    })
}

fn description(original: &Description, stand_ins: &mut StandIns) -> Description {
    let mut endpoint = |it: Endpoint| stand_ins.host(it.host).at(it.port);
    Description {
        floor: endpoint(original.floor),
        audio: original.audio.map(endpoint),
        version: original.version.map(|version| stand_ins.sdp_version(version)),
        payload_types: original.payload_types,
        sends_no_audio: original.sends_no_audio,
        wants_no_audio: original.wants_no_audio,
        wants_no_floor_control: original.wants_no_floor_control,
        asks_for_no_floor_control: original.asks_for_no_floor_control,
        queueing: original.queueing,
        priority: original.priority,
        has_odd_priority: original.has_odd_priority,
        granted: original.granted,
        implicit_request: original.implicit_request,
        floor_ssrc: original.floor_ssrc.map(|ssrc| stand_ins.ssrc(ssrc)),
        talker_ssrc: original.talker_ssrc.map(|ssrc| stand_ins.ssrc(ssrc)),
    }
}

fn info(original: &McpttInfo, stand_ins: &mut StandIns) -> McpttInfo {
    let known_type =
        |name: &String| SESSION_TYPES.into_iter().find(|known| known == name).unwrap_or("other").to_owned();
    McpttInfo {
        session_type: original.session_type.as_ref().map(known_type),
        group: original.group.as_ref().map(|group| stand_ins.identity(group.as_bytes())),
        indications: original.indications,
        is_ambient_listening: original.is_ambient_listening,
    }
}
