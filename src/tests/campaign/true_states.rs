//! The replay keeps a set of states for each party, and that set has to hold the party's true state. The simulator
//! knows that state, and a script gives it with `sender-may-be`.

use crate::FileReport;
use crate::machine::{States, off_network, participant, towards};
use crate::outputs::{Options, Request};
use crate::rules::{MessageOnLeg, ReplayView};
use crate::tests::analyse;
use crate::tests::script::{Script, cases};
use std::collections::BTreeMap;

/// By frame: the states that the replay holds possible after that message, for the participant and for the server.
pub type PossibleStates = BTreeMap<u64, [States; 2]>;

/// Checks a capture and notes the possible states at each message. `request` may ask for a recording and statistics.
pub fn check_with_states(bytes: &[u8], options: &Options, request: Request<'_>) -> (FileReport, PossibleStates) {
    let mut possible = PossibleStates::new();
    let mut on_message = |message: &MessageOnLeg<'_>, view: ReplayView<'_>| {
        if let Some(states) = view.replay.states(view.legs, message.leg) {
            possible.insert(message.datagram.stamp.frame, states);
        }
        true
    };
    let Request { recording, stats, .. } = request;
    let request = Request { on_message: Some(&mut on_message), recording, stats, ..Request::default() };
    let report = analyse(bytes, options, request).report;
    (report, possible)
}

#[test]
fn the_states_that_script_cases_give_are_held_possible() {
    let mut compared = 0;
    for case in cases() {
        let script = Script::of(&case);
        let options = Options::from_toml(&script.config).unwrap();
        for (frame, state) in &script.possible_states {
            let (_, possible) = check_with_states(&script.capture(), &options, Request::default());
            let [of_client, of_server] = possible[frame];
            // The name of a state says which machine is meant.
            let names = [
                participant::MACHINE.state_names(of_client),
                off_network::MACHINE.state_names(of_client),
                towards::MACHINE.state_names(of_server),
            ];
            assert!(names.concat().contains(&state.as_str()), "{}: '{state}' is ruled out", case.title);
            compared += 1;
        }
    }
    assert!(compared > 0);
}
