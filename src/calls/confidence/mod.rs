//! How sure is it that the packets of a span are those of one party and one call?
//!
//! The rest of `calls` has to put each packet somewhere at once. [`Legs::confidence`] looks back at a span, and gives
//! every sign that this may have gone wrong there. `call` has the signs of another call, and `party` those of another
//! party.

mod sign;

mod call;
mod party;

pub use sign::{Confidence, Mixup, Refutable, Sign, Span, Strength};

use super::legs::Legs;
use super::party::Side;

/// What a conclusion takes to be one and the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Same {
    /// The packets on the leg's ports are of one client, and of one call at a time.
    Ports,
    /// The call is the same from the start of the span until now.
    Call,
    /// As well as that, all legs that are taken for this call are in it.
    CallOnAllLegs,
    /// The server's messages in the span come from one instance, with one counter.
    Server,
    /// The message is of the present or past call, and not of one that signalling is setting up on these ports.
    SetUp,
    /// The end that is taken for the server is the server.
    Ends,
    /// The participant is the one whom a Floor Taken names.
    NamedTalker,
    /// The participant is the one who has sent the RTP.
    RtpSender,
    /// The participant is the one who has been sent the RTP.
    RtpRecipient,
    /// No RTP that this end has sent on the leg has been put down to another leg, or to none.
    Silence(Side),
}

impl Same {
    /// Whether a later SSRC or sequence number can bring a new sign.
    pub fn can_lose_confidence(self) -> bool {
        matches!(self, Self::Ports | Self::Call | Self::CallOnAllLegs | Self::Server | Self::SetUp)
    }
}

impl Legs<'_> {
    pub fn confidence(&self, same: Same, span: &Span) -> Confidence {
        let mut confidence = Confidence::default();
        let signs = &mut confidence;
        match same {
            Same::Ports => {
                call::on_same_ports(self, span, signs);
                party::on_other_port(self, span, signs);
            }
            Same::Call => {
                call::under_other_ssrc(self, span, signs);
                call::after_pause(self, span, signs);
            }
            Same::CallOnAllLegs => {
                call::on_any_member(self, span, signs);
                call::under_other_ssrc(self, span, signs);
                call::after_pause(self, span, signs);
            }
            Same::Server => call::with_other_counter(self, span, signs),
            Same::SetUp => call::in_set_up(self, span, signs),
            Same::Ends => party::at_other_end(self, span, signs),
            Same::NamedTalker => party::with_same_name(self, span, signs),
            Same::RtpSender => party::as_sender(self, span, signs),
            Same::RtpRecipient => {
                party::behind_silence(self, span, Side::Client, signs);
                party::as_recipient(self, span, signs);
            }
            Same::Silence(side) => party::behind_silence(self, span, side, signs),
        }
        confidence
    }
}
