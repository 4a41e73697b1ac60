//! What the simulated parties send each other.

use super::habits::Habits;
use super::message::Message;
use super::speech::Speech;

#[derive(Clone, Debug)]
pub enum Packet {
    Control(Box<Message>),
    Rtp(Speech),
    Sip(Step, String),
}

/// The steps of a SIP dialog.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    Invite,
    Answer,
    Ack,
    Bye,
    ByeAnswer,
}

impl From<Message> for Packet {
    fn from(message: Message) -> Self {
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
