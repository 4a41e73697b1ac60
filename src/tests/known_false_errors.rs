//! Conformant calls that the checker is known to get wrong. The tests demand the right result, so they fail today.
//!
//! `FLOORCHECK_KEEP=FOLDER` saves the captures. Once a seed is mended, move it to `mended_false_errors`, and
//! write its situation as a case in `scripts` if a few lines can show it.

use super::campaign::false_alarms::Condition::{self, Cut, Reordered, Stated, Whole};
use super::campaign::false_alarms::{check_seed, search_seed};
use super::robustness::errors_in_cuts_of_legal_cases;

/// Seeds of `full_false_alarms` that get an error.
const FALSE_ERRORS: &[(Condition, u64, &str)] = &[
    (Cut, 601022731, "an offer to a neighbour asks for the SSRC that a client has already, whose Ack is then missed"),
    (Cut, 1100142641887, "behind NAT, the RTP of a neighbour that has no leg yet is said to be sent without the floor"),
    (Cut, 641024807, "behind NAT in a multi-talker group, a talker that has left is said to hold the floor"),
    (
        Cut,
        1100152651510,
        "a Floor Release crosses the grant of an unseen upgrade, and the RTP is said to lack the floor",
    ),
    (Cut, 651007519, "behind a non-controlling function, a request that pre-empts is said to be unanswered"),
    (Cut, 651069563, "with encrypted SIP, a Floor Idle after a skipped number is said to lack its Floor Ack"),
    (Whole, 650053918, "a Floor Taken by MBMS crosses a request, and the Floor Deny is said to lack its Floor Ack"),
    (Reordered, 1100163639955, "below a non-controlling function, a Floor Idle is said to be sent during a turn"),
    (Stated, 655021808, "on reused ports, a Floor Idle to a participant that has left is said to lack its repeat"),
];

/// Seeds of `full_search` that get an error.
const FALSE_ERRORS_OF_THE_SEARCH: &[(u64, &str)] = &[
    (1050058670, "on reused ports above a participating function, a silent talker is said to keep the floor"),
    (1060001804, "with reordering, a Floor Deny at the start of the capture is said to be sent on a free floor"),
    (1080037012, "with MBMS and reordering on reused ports, a Floor Idle is said to lack its Floor Ack"),
    (1090057417, "with reordering at a relay, a Floor Deny at the start is said to be sent on a free floor"),
    (1110059203, "behind NAT in a cut capture, a Floor Deny is said to have no procedure"),
    (1120074440, "with reordering behind a non-controlling function, a Floor Release is said to be unanswered"),
    (1160047160, "with reordering on shared ports, a Floor Taken is said to name a participant without a grant"),
    (1190025949, "with reordering at a client, a Floor Taken is said to name a participant without a grant"),
];

const GRANT_NOT_PERMITTED: &str = "after its Floor Granted, the server is not held to be in 'U: permitted'";
const TAKEN_STILL_PERMITTED: &str = "behind NAT, after its Floor Taken, the server is held to be in 'U: permitted'";

/// Seeds of `full_false_alarms` that get no error, but where the replay rules out a sender's true state.
const TRUE_STATES_RULED_OUT: &[(Condition, u64, &str)] = &[
    (Whole, 410033750, GRANT_NOT_PERMITTED),
    (Whole, 410054314, GRANT_NOT_PERMITTED),
    (Whole, 410093199, GRANT_NOT_PERMITTED),
    (Whole, 410139457, GRANT_NOT_PERMITTED),
    (Cut, 411102009, GRANT_NOT_PERMITTED),
    (Cut, 411057473, TAKEN_STILL_PERMITTED),
    (Cut, 411126931, TAKEN_STILL_PERMITTED),
    (Cut, 601007312, TAKEN_STILL_PERMITTED),
    (Cut, 411068914, "behind NAT, a participant that acknowledges in 'U: queued' is held to have the floor"),
];

#[test]
#[ignore = "fails until these seeds are mended"]
fn known_false_errors_are_mended() {
    let mut unmended = Vec::new();
    for &(condition, seed, what_goes_wrong) in FALSE_ERRORS.iter().chain(TRUE_STATES_RULED_OUT) {
        if let Some(failure) = check_seed(condition, seed).failures.first() {
            unmended.push(format!("{failure}: {what_goes_wrong}"));
        }
    }
    for &(seed, what_goes_wrong) in FALSE_ERRORS_OF_THE_SEARCH {
        if let Some(failure) = search_seed(seed) {
            unmended.push(format!("{failure}: {what_goes_wrong}"));
        }
    }
    assert!(unmended.is_empty(), "\n{}", unmended.join("\n"));
}

#[test]
#[ignore = "fails until these cases are mended"]
fn the_cases_marked_false_error_if_cut_get_none() {
    let false_errors = errors_in_cuts_of_legal_cases(|script| script.has_false_error_if_cut);
    assert!(false_errors.is_empty(), "\n{}", false_errors.join("\n"));
}
