//! Checks the floor control parameters of an SDP answer against its offer (12.1.2.2, 14.3).

use crate::calls::violation::AnswerFlaw;
use crate::wire::sdp::Description;

/// Gives the first thing that is wrong with an answer.
pub fn find_flaw(offer: &Description, answer: &Description) -> Option<AnswerFlaw> {
    // The parameters of a refused channel mean nothing.
    if answer.floor.port == 0 {
        return None;
    }
    if let Some(offered) = offer.priority
        && let Some(answered) = answer.priority
        && answered > offered
        && !offer.has_odd_priority
    {
        return Some(AnswerFlaw::RaisesPriority { offered, answered });
    }
    for ((name, is_in_answer), (_, is_in_offer)) in parameters(answer).into_iter().zip(parameters(offer)) {
        if is_in_answer && !is_in_offer {
            return Some(AnswerFlaw::Adds(name));
        }
    }
    (answer.has_odd_priority && !offer.has_odd_priority).then_some(AnswerFlaw::PriorityOutOfRange)
}

/// Gives what is wrong with an answer only because it is a client's: the server decides the priority, and the client
/// repeats it (14.3.3).
pub fn find_clients_flaw(offer: &Description, answer: &Description) -> Option<AnswerFlaw> {
    let offered = offer.priority?;
    let answered = answer.priority.filter(|_| answer.floor.port != 0 && !answer.has_odd_priority)?;
    (answered < offered).then_some(AnswerFlaw::ClientLowersPriority { offered, answered })
}

/// The parameters that an answer may have only if the offer has them, each with whether this SDP has it.
fn parameters(sdp: &Description) -> [(&'static str, bool); 5] {
    [
        ("mc_queueing", sdp.queueing),
        ("mc_priority", sdp.priority.is_some() || sdp.has_odd_priority),
        ("mc_granted", sdp.granted),
        ("mc_implicit_request", sdp.implicit_request),
        ("mc_floor_ssrc", sdp.floor_ssrc.is_some()),
    ]
}
