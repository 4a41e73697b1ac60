//! What the simulated parties send each other.

use super::habits::Habits;
use super::message::SimulatedMessage;
use super::plan::CallType;
use super::speech::Speech;

#[derive(Clone, Debug)]
pub enum Packet {
    Control(Box<SimulatedMessage>),
    Rtp(Speech),
    Sip(SipStep, String),
}

/// The steps of a SIP dialog.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SipStep {
    Invite,
    Answer,
    Ack,
    Bye,
    ByeAnswer,
    /// A re-INVITE, and the two steps that follow it.
    Change(TypeChange),
    ChangeAnswer(TypeChange),
    ChangeAck(TypeChange),
}

/// What a re-INVITE asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TypeChange {
    pub to: CallType,
    pub has_implicit_request: bool,
    /// Its CSeq, and the version of its SDP.
    pub number: u32,
}

impl From<SimulatedMessage> for Packet {
    fn from(message: SimulatedMessage) -> Self {
        Self::Control(Box::new(message))
    }
}

impl From<Speech> for Packet {
    fn from(speech: Speech) -> Self {
        Self::Rtp(speech)
    }
}

impl Packet {
    pub fn bytes(&self, habits: &Habits) -> Vec<u8> {
        match self {
            Self::Control(message) => message.bytes(habits),
            Self::Sip(_, text) => text.clone().into_bytes(),
            Self::Rtp(speech) => speech.bytes(),
        }
    }
}
