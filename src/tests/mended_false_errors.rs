//! Conformant calls of the simulator whose coincidences have drawn a false error.

use super::campaign::false_alarms::Condition::{self, CaptureLoss, Cut, Reordered, Stated, Whole};
use super::campaign::false_alarms::{WRONG_SET, check_seed, search_seed};

const SEEDS: &[(Condition, &[u64], &str)] = &[
    (
        Cut,
        &[1100012646385, 1100012655193, 1100032672438],
        "the capture opens with the response to a re-INVITE, and another re-INVITE follows",
    ),
    (
        CaptureLoss,
        &[514010201, 514018552, 1100035641073, 1100065631026],
        "calls share their ports, and the client's SDP is lost",
    ),
    (Stated, &[305002516], "behind NAT, a stream is a neighbour's"),
    (Cut, &[521018749], "SDP names a stream, and a neighbour with the same SSRC is granted the floor"),
    (Cut, &[1100032679353], "behind NAT, a talker from before the capture has the SSRC that is assigned to another"),
    (Reordered, &[552002657], "behind NAT, a revoked talker with its neighbour's SSRC talks on"),
    (Cut, &[561079711], "in a multi-talker group, two talkers have been assigned one SSRC"),
    (Cut, &[561069851, 561075998], "a BYE crosses a Floor Idle, and the capture lacks the SDP of its dialog"),
    (
        Whole,
        &[1100051691541, 1100061664000, 1100091680386],
        "a grantee hangs up at once, and another participant then joins",
    ),
    (Cut, &[1100092700002], "the same, where the capture lacks the SDP of the grantee"),
    (Whole, &[1100031636013], "with MBMS, a grant with the G bit looks like a repeat"),
    (Whole, &[510042977], "turns of like length look like a merged capture"),
    (
        Stated,
        &[1100086648015, 1100106643546],
        "a Floor Release is answered by MBMS, and another follows an unseen upgrade",
    ),
    (Stated, &[1100026645099], "a grant with the G bit follows a Floor Taken at once"),
    (Whole, &[1100031653527], "a client discards its grant, and then upgrades the call unseen"),
    (Whole, &[590079089], "in an emergency call, a queued client asks its position while a Floor Idle is on its way"),
    (Reordered, &[1100103644890], "the same, and it then discards its grant"),
    (Cut, &[601007312], "a Floor Taken passes ahead of a grant that assigns the SSRC of the turn before"),
    (Cut, &[631079938, 1100142681958], "on shared ports, a grant passes ahead of the answer to its offer"),
    (Reordered, &[1100113630477], "a Floor Idle overtakes a Floor Deny, and an old one has seemed to free the floor"),
    (Reordered, &[602022613], "the Floor Revoke of a non-controlling function overtakes the one that ends the turn"),
    (Stated, &[605001692], "a second dual floor follows at once when T11 has ended the first"),
    (Reordered, &[612023266], "the same with reordering"),
    (Cut, &[621001945], "the grant of the overriding talker passes ahead of the first talker's"),
    (Whole, &[620006258], "a non-controlling function acknowledges one Floor Release and passes a second on"),
    (Cut, &[1100122631176], "a holder hangs up unseen, and after T4 a joiner has its ports"),
    (Cut, &[1100122643998], "on shared ports, a re-INVITE names the SSRCs of a second call after its first message"),
    (Cut, &[1100122676848], "the RTP of another call goes to a listener's host between two calls"),
    (Stated, &[1100126656681], "the implicit request of an upgrade counts towards C101"),
    (Whole, &[1100161652302], "a listener on MBMS sends its first Floor Request during a re-INVITE"),
    (Whole, &[540012703], "two grants come at one moment, and a Floor Taken has a name but no SSRC"),
    (Stated, &[545009711], "over IPv6, repeats follow each other as closely as copies do"),
    (Cut, &[601022731], "an offer to a neighbour asks for the SSRC of a client that owes an Ack"),
    (Cut, &[1100142641887], "behind NAT, a neighbour with the same SSRC talks, and has no leg yet"),
    (Cut, &[641024807], "behind NAT in a multi-talker group, a talker hangs up and its neighbours talk on"),
    (Cut, &[1100152651510], "a Floor Release crosses the grant of an unseen upgrade"),
    (Cut, &[651007519], "behind a non-controlling function, a request pre-empts a talker that it serves too"),
    (Cut, &[651069563], "over IPv6 and without RTP, two turns of like length look like a merged capture"),
    (Whole, &[650053918], "a Floor Taken by MBMS passes with a unicast Floor Idle, and crosses a request"),
    (Reordered, &[1100163639955], "a grant overtakes a Floor Idle on the way to a non-controlling function"),
    (Stated, &[655021808], "on reused ports, the next call opens with the last number of the one before"),
];

/// Seeds of `full_search`.
const SEEDS_OF_THE_SEARCH: &[(&[u64], &str)] = &[
    (&[1050058670], "on reused ports, the next call comes to a leg's next number, and has begun on another leg"),
    (&[1060001804, 1090057417], "the capture opens with a Floor Idle that a Floor Taken has overtaken"),
    (&[1080037012], "a relay has disconnected its participant when a Floor Idle asks it for an Ack"),
    (&[1110059203, 1100711713321], "behind NAT, the messages for a neighbour seem to go to a wrong port"),
    (&[1160047160], "a participant that is being revoked is granted the floor, and is still named later"),
    (&[1190025949], "a Floor Taken of another call comes with a grant, and has the grantee's next number"),
    (
        &[1100711848642, 1100711931859, 1100711776903, 1100711999125, 1100712027199],
        "behind NAT in a multi-talker group, a talker hangs up and its neighbours talk on",
    ),
    (&[1200234194], "behind NAT, a Floor Taken to the talker is about a neighbour with the same SSRC"),
    (&[1200259121], "the Floor Taken that opens a dual floor passes after its end"),
    (&[1200067913], "a Floor Idle overtakes the grant of a very short turn, and a participant then joins"),
    (&[1200280022], "on shared ports, a burst of one call goes on while the messages are of another"),
    (&[1200091993, 1200304153], "a grant overtakes a Floor Idle on the way to a non-controlling function"),
    (&[1200092209], "a BYE crosses a Floor Idle, and the Ack is judged at the end of the capture"),
    (&[1200150481, 1200176740], "behind NAT, a neighbour with the same SSRC talks, and has sent no message"),
    (
        &[1100712025003, 1100721905803, 1210052393],
        "on shared ports, a call that is ending or being set up shows by one change of SSRC",
    ),
    (&[1200300449, 1210332944], "a burst from before the capture is not that of the only leg that has shown so far"),
    (&[1200215672, 1100721821707], "both talkers of a dual floor end, and the next turn follows at once"),
    (&[1210238834], "on reused ports, a participant joins the next call late"),
    (&[1210364908], "on reused ports, a listener on MBMS has its first number in the next call"),
    (&[1100721750865, 1100721761392], "a leg's first message meets an unseen upgrade, which only other legs show"),
    (&[1220250206], "a Floor Taken by MBMS follows a unicast Floor Idle at once, and a request then pre-empts"),
    (&[1100731665664], "a Floor Idle for all behind a non-controlling function ends a dual floor"),
    (&[1220271641], "on shared ports, a BYE crosses a Floor Idle on a leg that seems to have another dialog"),
];

#[test]
fn mended_seeds_get_no_error() {
    for &(condition, seeds, situation) in SEEDS {
        for &seed in seeds {
            let error = check_seed(condition, seed).failures.into_iter().find(|it| !it.starts_with(WRONG_SET));
            assert_eq!(error, None, "{situation}");
        }
    }
}

#[test]
fn mended_seeds_of_the_search_get_no_error() {
    for &(seeds, situation) in SEEDS_OF_THE_SEARCH {
        for &seed in seeds {
            assert_eq!(search_seed(seed), None, "{situation}");
        }
    }
}
