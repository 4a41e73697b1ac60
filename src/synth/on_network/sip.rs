//! The text of a call's SIP messages and their SDP.

use super::call::SimulatedCall;
use crate::synth::fault::Fault;
use crate::synth::form::Form;
use crate::synth::packet::{SipStep, TypeChange};
use crate::synth::person::HIGH_PRIORITY;
use crate::synth::plan::{CallType, Upgrade};
use crate::synth::world::LinkDirection;

const EMERGENCY: &str = "emergency-ind";
const IMMINENT_PERIL: &str = "imminentperil-ind";
/// A dialog has at most those of the set-up, an upgrade and its cancellation.
const MAX_INVITES: u32 = 3;

impl SimulatedCall {
    /// `change` is the re-INVITE that the SDP belongs to; `None` at the set-up.
    fn sdp(&self, index: usize, way: LinkDirection, is_offer: bool, change: Option<TypeChange>) -> String {
        let port = self.world.links[index].ends[way as usize];
        let plan = &self.world.plan;
        let ip = port.floor.host.ip();
        let version = change.map_or(1, |change| change.number);
        let has_implicit_request = change.map_or(index == 0 && self.implicit, |change| change.has_implicit_request);
        let form = self.pending_form(index);
        let has = |unoffered| !is_offer || form != Some(unoffered);
        let priority = HIGH_PRIORITY + if !is_offer && form == Some(Form::RaisedPriority) { 10 } else { 0 };
        let parameters = [
            (plan.queueing
                && has(Form::UnofferedQueueing)
                && (is_offer || plan.fault != Some(Fault::QueueingNotNegotiated) || !self.world.planting.is_pending()))
            .then(|| "mc_queueing".into()),
            has(Form::UnofferedPriority).then(|| format!("mc_priority={priority}")),
            (index == 0 && change.is_none() && self.granted_in_sdp && has(Form::UnofferedGrant))
                .then(|| "mc_granted".into()),
            has_implicit_request.then(|| "mc_implicit_request".into()),
            self.has_floor_ssrcs().then(|| format!("mc_floor_ssrc={}", self.header_ssrc(index, way.opposite()))),
        ];
        let address = format!("IN IP{} {ip}", if ip.is_ipv4() { 4 } else { 6 });
        let parameters = parameters.into_iter().flatten().collect::<Vec<_>>().join(";");
        format!(
            "v=0\r\no=- {} {version} {address}\r\ns=-\r\nc={address}\r\nt=0 0\r\nm=audio {} RTP/AVP 96\r\n\
             m=application {} udp MCPTT\r\na=fmtp:MCPTT {parameters}\r\n",
            self.id, port.media, port.floor.port
        )
    }

    fn group_uri(&self) -> String {
        format!("sip:group{}@mcptt.example", self.id)
    }

    /// The mcptt-info of an INVITE that gives the call this type.
    fn info(&self, way: LinkDirection, call_type: CallType, is_set_up: bool) -> String {
        let flag =
            |name: &str, value: bool| format!("<{name} type=\"Normal\"><mcpttBoolean>{value}</mcpttBoolean></{name}>");
        let upgrade = if self.world.plan.upgrade == Some(Upgrade::ImminentPeril) { IMMINENT_PERIL } else { EMERGENCY };
        let indication = match call_type {
            CallType::Normal if is_set_up => String::new(),
            CallType::Normal => flag(upgrade, false),
            CallType::Emergency => flag(EMERGENCY, true),
            CallType::ImminentPeril => flag(IMMINENT_PERIL, true),
            CallType::Broadcast => "<broadcast-ind>true</broadcast-ind>".into(),
            CallType::AmbientListening => {
                "<anyExt><ambient-listening-type>local-init</ambient-listening-type></anyExt>".into()
            }
        };
        let session = if call_type == CallType::AmbientListening { "ambient-listening" } else { "prearranged" };
        let element = if way == LinkDirection::Up { "mcptt-request-uri" } else { "mcptt-calling-group-id" };
        let group = if self.world.plan.groups && call_type != CallType::AmbientListening {
            format!("<{element} type=\"Normal\"><mcpttURI>{}</mcpttURI></{element}>", self.group_uri())
        } else {
            String::new()
        };
        format!(
            "<mcpttinfo xmlns=\"urn:3gpp:ns:mcpttInfo:1.0\"><mcptt-Params><session-type>{session}</session-type>\
             {group}{indication}</mcptt-Params></mcpttinfo>"
        )
    }

    /// The Content-Type and the body of a message, if it has one.
    fn body(&self, index: usize, way: LinkDirection, step: SipStep) -> Option<(&'static str, String)> {
        let (sdp, info) = match step {
            SipStep::Invite => {
                let plan = &self.world.plan;
                let info = (plan.groups || plan.names_call_type())
                    .then(|| self.info(way, self.server.signalled_types[index], true));
                (self.sdp(index, way, true, None), info)
            }
            SipStep::Answer => (self.sdp(index, way, false, None), None),
            SipStep::Change(change) => {
                (self.sdp(index, way, true, Some(change)), Some(self.info(way, change.to, false)))
            }
            SipStep::ChangeAnswer(change) => (self.sdp(index, way, false, Some(change)), None),
            _ => return None,
        };
        let Some(info) = info else { return Some(("application/sdp", sdp)) };
        let parts = format!(
            "--part\r\nContent-Type: application/sdp\r\n\r\n{sdp}\r\n\
             --part\r\nContent-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n{info}\r\n--part--\r\n"
        );
        Some(("multipart/mixed;boundary=part", parts))
    }

    pub fn sip_text(&self, index: usize, way: LinkDirection, step: SipStep) -> String {
        let user = self.people[index].uri();
        let focus = self.group_uri();
        let is_response = matches!(step, SipStep::Answer | SipStep::ByeAnswer | SipStep::ChangeAnswer(_));
        let is_clients_request = (way == LinkDirection::Up) != is_response;
        let (from, to) = if is_clients_request { (&user, &focus) } else { (&focus, &user) };
        let (method, number) = match step {
            SipStep::Invite | SipStep::Answer => ("INVITE", 1),
            SipStep::Ack => ("ACK", 1),
            SipStep::Change(change) | SipStep::ChangeAnswer(change) => ("INVITE", change.number),
            SipStep::ChangeAck(change) => ("ACK", change.number),
            SipStep::Bye | SipStep::ByeAnswer if self.world.plan.upgrade.is_some() => ("BYE", MAX_INVITES + 1),
            SipStep::Bye | SipStep::ByeAnswer => ("BYE", 2),
        };
        let start = if is_response { "SIP/2.0 200 OK".into() } else { format!("{method} {to} SIP/2.0") };
        let (kind, body) = self
            .body(index, way, step)
            .map(|(kind, body)| (format!("Content-Type: {kind}\r\n"), body))
            .unwrap_or_default();
        let tag = if step == SipStep::Invite { "" } else { ";tag=2" };
        format!(
            "{start}\r\nVia: SIP/2.0/UDP mcptt.example;branch=z9hG4bK{method}\r\nFrom: <{from}>;tag=1\r\nTo: <{to}>{tag}\r\n\
             Call-ID: {}-{index}@mcptt.example\r\nCSeq: {number} {method}\r\n{kind}Content-Length: {}\r\n\r\n{body}",
            self.id,
            body.len()
        )
    }
}
