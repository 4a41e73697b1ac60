//! The presses of one leg. Each further file has one kind of event that starts or changes them.

mod implicit;
mod messages;
mod turns;

use super::open_press::OpenPress;
use super::sip_request::SipRequest;
use crate::calls::{LegKey, Legs};
use crate::capture::time::{NEVER, Stamp};
use crate::report::presses::TurnEnd;

pub struct LegPresses {
    pub key: LegKey,
    pub is_closed: bool,
    /// In the order of their start. Only the last can be undecided, and at most one has a running turn.
    pub presses: Vec<OpenPress>,
    sip_request: Option<SipRequest>,
    /// The frame of the SIP request of the latest implicit request.
    implicit_frame: u64,
    /// Whom the latest Floor Taken has named, until a Floor Idle or a grant.
    talker: Vec<u8>,
}

impl LegPresses {
    pub fn new(key: LegKey) -> Self {
        Self { key, is_closed: false, presses: Vec::new(), sip_request: None, implicit_frame: 0, talker: Vec::new() }
    }

    pub fn undecided(&mut self) -> Option<&mut OpenPress> {
        self.presses.last_mut().filter(|open| open.request.is_some())
    }

    fn talking(&mut self) -> Option<&mut OpenPress> {
        self.presses.iter_mut().rfind(|open| open.has_running_turn())
    }

    /// A new press takes the place of one that is still undecided.
    fn start(&mut self, legs: &Legs<'_>, start: Stamp) -> &mut OpenPress {
        let leg = &legs[self.key];
        if let Some(earlier) = self.undecided() {
            earlier.fall_back(legs, leg);
        }
        let index = self.presses.len();
        self.presses.push(OpenPress::new(leg, start));
        &mut self.presses[index]
    }

    fn end_turn(&mut self, legs: &Legs<'_>, by: Option<TurnEnd>) {
        let key = self.key;
        if let Some(open) = self.talking() {
            open.end_turn(legs, key, by);
        }
    }

    /// The participant lets go of the button, or leaves the call.
    pub fn on_end(&mut self, legs: &Legs<'_>, by: TurnEnd) {
        let leg = &legs[self.key];
        if let Some(open) = self.undecided() {
            open.on_given_up(legs, leg);
        }
        self.end_turn(legs, Some(by));
    }

    /// Decides a press whose time has run out.
    pub fn on_tick(&mut self, legs: &Legs<'_>) {
        let key = self.key;
        if let Some(open) = self.undecided()
            && open.request.map_or(NEVER, |request| request.due) < legs.now().at
        {
            open.fall_back(legs, &legs[key]);
        }
    }
}
