//! The report's list of calls and their participants.

use crate::calls::LegDirectory;
use crate::report::check::{Call, Participant};

/// In the order of their numbers, which start at 1.
pub fn list(directory: &LegDirectory) -> Vec<Call> {
    let entries = directory.entries();
    let count = entries.iter().map(|entry| entry.call).max().unwrap_or(0);
    let mut calls: Vec<_> =
        (1..=count).map(|id| Call { id, group: None, session_type: None, participants: Vec::new() }).collect();
    for entry in entries.iter().filter(|entry| !entry.is_replaced) {
        calls[entry.call as usize - 1].participants.push(Participant {
            address: entry.address.to_string(),
            ssrc: entry.ssrc,
            user: entry.user.as_deref().map(str::to_owned),
            role: entry.role.name().into(),
            peer: entry.peer.to_string(),
        });
    }
    // The first leg whose SIP names a group or a session type does so for its call.
    for (leg_id, group, session_type) in directory.call_details() {
        let call = &mut calls[entries[*leg_id as usize].call as usize - 1];
        call.group = call.group.take().or_else(|| group.clone());
        call.session_type = call.session_type.take().or_else(|| session_type.clone());
    }
    calls
}
