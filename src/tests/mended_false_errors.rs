//! Conformant calls of the simulator whose coincidences have drawn a false error.

use super::campaign::false_alarms::Condition::{self, CaptureLoss, Cut, Reordered, Stated, Whole};
use super::campaign::false_alarms::{WRONG_SET, check_seed};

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
