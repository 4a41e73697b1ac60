//! What a rule makes of one suspicion, and the wording that several rules share.

use super::doubts::{Doubt, Evidence, Path, Question, Same};
use super::text::Text;
use super::wording::duration;
use crate::calls::{Role, Side};
use crate::capture::time::Nanos;
use crate::machine::{Event, Facts, Machine, Timer, participant};
use crate::replay::{DutyEnding, Suspicion, UnmetDuty};
use crate::rule::Rule;
use crate::wire::Kind;

/// A party that can be in more states than this is in none that a finding could name.
pub const MAX_NAMED_STATES: usize = 3;

pub struct Assessment {
    pub rule: Rule,
    pub text: Text,
    /// The reasons why the suspicion may be no fault, in the order of asking. If several hold, the first is reported.
    pub doubts: Vec<Doubt>,
    /// The type of message or the timer that the finding is about, where its rule covers several.
    pub subject: String,
    /// The clause of the procedure at hand, if that is narrower than the rule's.
    pub clause: Option<&'static str>,
    /// A lost packet could explain the suspicion.
    pub rests_on_absence: bool,
    /// The fault has had such consequences that it is an error, though its rule is a warning by default.
    pub is_grave: bool,
    /// How much speech is missing, or for how long the fault went on.
    pub extent: Option<Nanos>,
}

impl Assessment {
    /// The assessment rests on absence, has its rule's clause, and asks only whether the leg's messages are readable and
    /// of one call, until a method below says otherwise.
    pub fn new(rule: Rule, text: impl Into<Text>) -> Self {
        Self {
            rule,
            text: text.into(),
            doubts: vec![Path::Plaintext.doubt(), Same::Ports.doubt()],
            subject: String::new(),
            clause: None,
            rests_on_absence: true,
            is_grave: false,
            extent: None,
        }
    }

    pub fn asks(self, question: impl Question) -> Self {
        self.asks_if(true, question)
    }

    pub fn asks_if(mut self, applies: bool, question: impl Question) -> Self {
        if applies {
            self.doubts.push(question.doubt());
        }
        self
    }

    /// Takes back one of the two questions that `new` asks.
    pub fn does_not_ask(mut self, question: impl Question) -> Self {
        let unwanted = question.doubt();
        self.doubts.retain(|doubt| *doubt != unwanted);
        self
    }

    pub fn about(self, kind: Kind) -> Self {
        Self { subject: kind.name().to_owned(), ..self }
    }

    pub fn about_timer(self, timer: Timer) -> Self {
        Self { subject: format!("{timer:?}"), ..self }
    }

    pub fn under(self, clause: impl Into<Option<&'static str>>) -> Self {
        Self { clause: clause.into(), ..self }
    }

    /// The packets in the capture prove the violation, whatever others are lost.
    pub fn rests_on_presence(self) -> Self {
        self.rests_on_absence_if(false)
    }

    pub fn rests_on_absence_if(self, rests_on_absence: bool) -> Self {
        Self { rests_on_absence, ..self }
    }

    pub fn lasting(self, extent: Nanos) -> Self {
        Self { extent: Some(extent), ..self }
    }

    pub fn grave_if(self, is_grave: bool) -> Self {
        Self { is_grave, ..self }
    }
}

/// The clause of the procedure that the suspected party, in the states that it can have been in, has for a message.
pub fn clause_for_receiving(kind: Kind, suspicion: &Suspicion) -> Option<&'static str> {
    let (machine, states) = suspicion.state.filter(|(_, states)| states.count_ones() as usize <= MAX_NAMED_STATES)?;
    let rows = Machine::each(states).filter_map(|state| machine.step(state, Event::Receive(kind), Facts::NONE));
    // Of several states, the one that waits for this message is the likeliest.
    rows.max_by_key(|row| row.from & participant::PENDING_REQUEST != 0 && kind == Kind::Granted).map(|row| row.clause)
}

/// ", sent 3 times,", or nothing if the message that created the duty was sent once.
pub fn times_sent(duty: &UnmetDuty) -> String {
    if duty.frames.len() > 1 { format!(", sent {} times,", duty.frames.len()) } else { String::new() }
}

/// By when the duty was to be met: "within 3 s".
pub fn in_time(duty: &UnmetDuty, e: &Evidence<'_>) -> String {
    match duty.ending {
        DutyEnding::Overdue if e.leg.role(Side::Client) == Role::OffNetwork => "from the arbitrator".to_owned(),
        DutyEnding::Overdue => format!("within {}", duration(e.legs.settings().answer_timeout)),
        DutyEnding::EndedEarly | DutyEnding::Lost => "before the party went on to its next message".to_owned(),
    }
}
