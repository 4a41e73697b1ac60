//! Protected floor control from the config to the verdict.

use super::analyse;
use super::script::Script;
use crate::keys::samples::{KEY, RAND, RSK, UID, bytes, key_message, kms_answer, srtcp_key};
use crate::outputs::Request;
use crate::{FileReport, Options, Verdict};

const ID: u32 = 0x2a00_0001;
const REQUEST: &str = "80cc0002 41414141 4d435054";
/// Its Duration of 0 is found only by reading the body.
const GRANTED: &str = "81cc0004 53535353 4d435054 01020000 00020100";
const REPORT: &str = "80c90001 53535353";

fn step(ends: &str, payload: &[u8]) -> String {
    format!("{ends} hex {}", hex::encode(payload))
}

fn sealed(ends: &str, digits: &str) -> String {
    step(ends, &srtcp_key(6, ID, &RAND, "2a000001").seal(&bytes(digits), 1))
}

fn upload(body: &[u8]) -> String {
    let head = "PUBLISH sip:s SIP/2.0\r\nCSeq: 1 PUBLISH\r\nContent-Type: multipart/mixed;boundary=b\r\n\r\n";
    let part = [b"--b\r\nContent-Type: application/mikey\r\n\r\n", body, b"\r\n--b--\r\n"].concat();
    step("A:5060>S:5060", &[head.as_bytes(), &part].concat())
}

fn check(options: &Options, lines: &[String]) -> FileReport {
    let mut script = Script::default();
    for line in lines.iter() {
        script.line(line);
    }
    analyse(&script.capture(), options, Request::default()).report
}

fn with_key(section: &str) -> Options {
    Options::from_toml(&format!("[[keys]]\n{}", section.replace("KEY", &hex::encode(KEY)))).unwrap()
}

fn with_whole_csk() -> Options {
    with_key(&format!("csk = 'KEY'\ncsk_id = '0x2a000001'\nrand = '{}'", hex::encode(RAND)))
}

#[track_caller]
fn assert_outcome(report: &FileReport, verdict: Verdict, rules: &[&str]) {
    let found: Vec<&str> = report.findings.iter().map(|finding| &*finding.rule).collect();
    assert_eq!((report.verdict, &found[..]), (verdict, rules));
}

#[test]
fn each_form_of_key_opens_a_call() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("kms.xml"), kms_answer(&[(UID, RSK)])).unwrap();
    std::fs::write(folder.path().join("floorcheck.toml"), "[[keys]]\nkms_file = 'kms.xml'").unwrap();
    let from_file = Options::from_config_file(folder.path().join("floorcheck.toml")).unwrap();
    let message = key_message(ID, &RAND, UID);
    let in_base64 = data_encoding::BASE64.encode(&message);
    let off_network = step("A:8809>G:8809", format!("\x02\0\0v=0\r\na=key-mgmt:mikey {in_base64}\r\n").as_bytes());
    for options in [with_key("csk = 'KEY'"), with_key(&format!("user_decrypt_key = '''{RSK}'''")), from_file] {
        for first in [upload(&message), upload(in_base64.as_bytes()), off_network.clone()] {
            let report = check(&options, &[first, sealed("A>S", REQUEST), sealed("S>A", GRANTED)]);
            assert_outcome(&report, Verdict::Pass, &["invalid-field-value"]);
        }
        let report = check(&options, &[sealed("A>S", REQUEST), sealed("S>A", GRANTED)]);
        assert_outcome(&report, Verdict::Inconclusive, &["encrypted-not-checked"]);
        assert!(report.findings[0].message.contains("the CSK with id 2a000001, whose MIKEY message does not come"));
    }
}

#[test]
fn a_message_behind_a_report_is_read_or_keeps_the_file_from_passing() {
    let lines =
        ["B>S:6000 request".to_owned(), "S:6000>B granted".to_owned(), sealed("S>A", &format!("{REPORT} {GRANTED}"))];
    let report = check(&with_whole_csk(), &lines);
    assert!(report.messages == 3 && report.findings.iter().any(|finding| finding.rule == "invalid-field-value"));
    assert_outcome(&check(&Options::default(), &lines), Verdict::Inconclusive, &["encrypted-not-checked"]);
}

#[test]
fn protected_reports_on_speech_are_not_floor_control() {
    let reports = sealed("A:5001>S:5001", &format!("{REPORT} 81ca0003 53535353 01046162 63640000"));
    let lines = ["A>S request", "S>A granted", "A>S rtp 1s", &reports].map(str::to_owned);
    for options in [Options::default(), with_whole_csk()] {
        assert_outcome(&check(&options, &lines), Verdict::Pass, &[]);
    }
}

#[test]
fn a_clear_name_does_not_make_an_encrypted_body_malformed() {
    let named = format!("85cc0003 53535353 4d435054 {} 80000001 2a000001", "f7".repeat(20));
    for options in [Options::default(), with_whole_csk()] {
        let report = check(&options, &[step("S>A", &bytes(&named))]);
        assert_outcome(&report, Verdict::Inconclusive, &["encrypted-not-checked"]);
    }
}

#[test]
fn a_wrong_tag_on_a_readable_message_counts_once_its_key_is_given() {
    let forged =
        [step("S>A", &bytes(&format!("85cc0003 53535353 4d435054 08020007 {} 00000001 2a000001", "f7".repeat(16))))];
    assert_outcome(&check(&Options::default(), &forged), Verdict::Pass, &[]);
    let report = check(&with_whole_csk(), &forged);
    assert_outcome(&report, Verdict::Inconclusive, &["encrypted-not-checked"]);
    assert!(report.findings[0].message.ends_with("did not verify its tag"));
}

#[test]
fn a_mistake_in_a_section_is_named() {
    for (section, problem) in [
        ("csk = '00'", "line 2: expected 32 hexadecimal digits"),
        ("rand = '00'", "line 1: expected a key in this section"),
        ("csk = ''\ngmk_id = ''", "line 3: `gmk_id` does not go with `csk`"),
        ("musick = ''", "line 2: unknown key `musick`; the nearest is `musik`"),
        ("user_decrypt_key = 'kms.xml'", "an XML file goes in `kms_file`"),
        ("kms_file = 'absent.xml'", "line 2: the KMS file cannot be read"),
        ("kms_file = 'Cargo.toml'", "line 2: the KMS file is not well-formed XML"),
    ] {
        let error = Options::from_toml(&format!("[[keys]]\n{section}")).unwrap_err().to_string();
        assert!(error.contains(problem), "{error}");
    }
}
