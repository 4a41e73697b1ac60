//! What real stacks do differently within what the specification allows. Each call draws its own set.

use super::plan::{Plan, Talkers, Topology};

#[derive(Clone, Copy, Debug, Default)]
pub struct Habits {
    /// Headers have the SSRCs of `mc_floor_ssrc`, so field 14 never equals one.
    pub floor_ssrcs: bool,
    /// Each grant gives the talker a new SSRC for its RTP.
    pub new_audio_ssrcs: bool,
    /// Floor Granted and Floor Taken lack field 14.
    pub no_ssrc_field: bool,
    /// Floor Request and Floor Taken have a Location, which others lack.
    pub location: bool,
    pub numbers_per_leg: bool,
    /// The Message Type of an Ack has the ack bit.
    pub type_with_ack_bit: bool,
    /// A repeated Floor Granted has what is left of T2 as its Duration.
    pub time_left: bool,
    pub emergency: bool,
    /// The server relays RTP under its own SSRC, with its own numbers and timestamps for each listener.
    pub rewrites_rtp: bool,
    /// The server has one RTP port for all calls.
    pub one_media_port: bool,

    pub no_idle_repeats: bool,
    /// Whoever joins on a free floor gets no Floor Idle, which 6.3.5.2.2 only recommends.
    pub no_idle_on_joining: bool,
    /// The server sends a message with the ack bit again, unchanged, until it is acknowledged.
    pub resends: bool,
    /// After a Release the server waits for the last RTP before it frees the floor.
    pub drains: bool,
    /// The server polls its timers.
    pub ticks: bool,
    /// A user who was denied lets go of the button later, and the client then sends a Release.
    pub releases_after_deny: bool,
    /// A talker may pause for longer than T1 with the button held, and go on.
    pub resumes_after_t1: bool,
    /// The last participant may only listen.
    pub receive_only: bool,

    /// Forwarded RTP keeps the talker's SSRC, but gets other numbers and timestamps.
    pub renumbers_rtp: bool,
    /// Forwarded RTP is encrypted anew, so its payload has other octets and another length.
    pub reencrypts: bool,
    /// Two of a talker's packets go to a listener as one.
    pub repacketises: bool,
    /// The start of each burst is held back, and then sent at once.
    pub buffers: bool,
    /// A listener stops and resumes its unicast media.
    pub controls_flow: bool,
}

impl Habits {
    /// Those that fit the plan. Draws nothing unless it asks for habits.
    pub fn draw(plan: &Plan, rng: &mut fastrand::Rng, side_rng: &mut fastrand::Rng) -> Self {
        if !plan.habits || plan.topology == Topology::OffNetwork {
            return Self::default();
        }
        let is_direct = plan.topology == Topology::Direct;
        // Nothing between the server and a client numbers or fans out its messages.
        let has_own_legs = is_direct || plan.topology == Topology::Participating;
        // A habit that changes what is sent when could undo a fault.
        let is_conformant = plan.fault.is_none();
        let mut one_in = |calls: u8, fits: bool| rng.u8(..calls) == 0 && fits;
        let mut aside = |calls: u8, fits: bool| side_rng.u8(..calls) == 0 && fits;
        let floor_ssrcs = one_in(2, is_direct);
        Self {
            floor_ssrcs,
            new_audio_ssrcs: one_in(2, floor_ssrcs),
            no_ssrc_field: one_in(3, !floor_ssrcs && is_conformant),
            location: one_in(3, true),
            numbers_per_leg: one_in(2, has_own_legs),
            type_with_ack_bit: one_in(3, true),
            time_left: one_in(2, true),
            emergency: one_in(5, is_conformant && !plan.names_call_type()),
            rewrites_rtp: one_in(3, has_own_legs),
            one_media_port: one_in(3, is_direct),
            no_idle_repeats: one_in(3, is_conformant),
            no_idle_on_joining: one_in(4, is_conformant && has_own_legs),
            resends: one_in(2, is_conformant && has_own_legs),
            drains: one_in(3, is_conformant && plan.talkers == Talkers::Single),
            ticks: one_in(3, is_conformant),
            releases_after_deny: one_in(3, is_conformant),
            resumes_after_t1: one_in(4, is_conformant),
            receive_only: one_in(4, is_conformant && plan.participants > 2),
            renumbers_rtp: aside(4, true),
            reencrypts: aside(3, true),
            repacketises: aside(4, is_conformant || plan.has_fault_in_speech()),
            buffers: aside(4, is_conformant || plan.has_fault_in_speech()),
            controls_flow: aside(4, is_conformant && is_direct),
        }
    }
}
