//! A doubt as a rule holds it, and the way from each of the six questions to its answer.

use super::answer::Answer;
use super::crossing::Crossing;
use super::evidence::Evidence;
use super::identity;
use super::presence::Presence;
use super::state::OtherState;
use super::unspecified::LeftOpen;
use super::visibility::Path;
use crate::calls::Same;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum About {
    Visibility(Path),
    Identity(Same),
    Presence(Presence),
    Crossing(Crossing),
    State(OtherState),
    Unspecified(LeftOpen),
}

/// What becomes of a suspicion if the capture cannot settle a doubt.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum IfUndecided {
    NotChecked,
    Warning,
    Finding,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Doubt {
    about: About,
    if_undecided: IfUndecided,
}

impl Doubt {
    pub fn answer(&self, e: &Evidence<'_>) -> Answer {
        let answer = match self.about {
            About::Visibility(path) => path.answer(e),
            About::Identity(same) => identity::answer(same, e),
            About::Presence(presence) => presence.answer(e),
            About::Crossing(crossing) => crossing.answer(e),
            About::State(state) => state.answer(e),
            About::Unspecified(matter) => matter.answer(e),
        };
        match (answer, self.if_undecided) {
            (Answer::Undecided(label), IfUndecided::Warning) => Answer::WarningOnly(label),
            (Answer::Undecided(_), IfUndecided::Finding) => Answer::RuledOut,
            _ => answer,
        }
    }

    /// Whether a later packet can raise the doubt anew. Such a doubt is asked for as long as any other is open, and
    /// counts only by its latest answer.
    pub fn can_return(&self) -> bool {
        match self.about {
            About::Visibility(path) => path == Path::Plaintext,
            About::Identity(same) => same.can_lose_confidence(),
            _ => false,
        }
    }
}

/// What a rule can ask.
pub trait Question: Sized {
    fn doubt(self) -> Doubt;

    /// The legal reading is unlikely. If the capture cannot rule it out, the suspicion is still a warning.
    fn or_warn(self) -> Doubt {
        Doubt { if_undecided: IfUndecided::Warning, ..self.doubt() }
    }

    fn or_warn_if(self, is_unlikely: bool) -> Doubt {
        if is_unlikely { self.or_warn() } else { self.doubt() }
    }

    /// The suspicion waits for the answer, and is a finding without one too.
    fn or_report(self) -> Doubt {
        Doubt { if_undecided: IfUndecided::Finding, ..self.doubt() }
    }
}

impl Question for Doubt {
    fn doubt(self) -> Doubt {
        self
    }
}

macro_rules! questions {
    ($($variant:ident: $type:ty),*) => {$(
        impl Question for $type {
            fn doubt(self) -> Doubt {
                Doubt { about: About::$variant(self), if_undecided: IfUndecided::NotChecked }
            }
        }
    )*};
}

questions! {
    Visibility: Path,
    Identity: Same,
    Presence: Presence,
    Crossing: Crossing,
    State: OtherState,
    Unspecified: LeftOpen
}
