//! Conformant calls that the checker is known to get wrong. The tests demand the right result, so they fail today.
//!
//! `FLOORCHECK_KEEP=FOLDER` saves the captures. Once a seed is mended, move it to `mended_false_errors`, and
//! write its situation as a case in `scripts` if a few lines can show it.

use super::campaign::false_alarms::Condition::{self, Cut, Stated, Whole};
use super::campaign::false_alarms::{check_seed, search_seed};
use super::robustness::errors_in_cuts_of_legal_cases;

/// Seeds of `full_false_alarms` that get an error.
const FALSE_ERRORS: &[(Condition, u64, &str)] = &[(
    Stated,
    1100176634053,
    "a non-controlling function is said to pass up a Floor Release that it has acknowledged",
)];

/// Seeds of `full_search` that get an error.
const FALSE_ERRORS_OF_THE_SEARCH: &[(u64, &str)] = &[
    (1120074440, "with reordering behind a non-controlling function, a Floor Release is said to be unanswered"),
    (1200191660, "behind NAT, RTP to a joiner that has no leg yet is said to go back to its talker"),
    (1100721694756, "three calls share their ports, and the Floor Ack of one is said to be missing"),
    (1100731742149, "on shared ports, two calls are taken for one, and a grant is said to be a second one"),
    (1220136415, "on shared ports, a request that pre-empts is judged by the other call's Floor Idle"),
    (1220235031, "a listener on MBMS asks as its call ends, and the next call seems to show that the server is there"),
    (1220334470, "at the start of the capture, a client that discards its grant is said to owe a talker's Floor Ack"),
];

const GRANT_NOT_PERMITTED: &str = "after its Floor Granted, the server is not held to be in 'U: permitted'";

/// Seeds of `full_false_alarms` that get no error, but where the replay rules out a sender's true state.
const TRUE_STATES_RULED_OUT: &[(Condition, u64, &str)] = &[
    (Whole, 410033750, GRANT_NOT_PERMITTED),
    (Whole, 410054314, GRANT_NOT_PERMITTED),
    (Whole, 410093199, GRANT_NOT_PERMITTED),
    (Whole, 410139457, GRANT_NOT_PERMITTED),
    (Cut, 411102009, GRANT_NOT_PERMITTED),
    (Cut, 411057473, GRANT_NOT_PERMITTED),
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
