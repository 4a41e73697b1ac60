//! Finding, decoding and refusing a config.

use crate::lab::{Lab, column};
use crate::script::faulty;
use serde_json::json;

const LENIENT: &str = "# Prüfstand\n[rules]\nmissing-ack = \"note\"\ninvalid-field-value = \"off\"\n";

#[test]
fn it_is_read_however_an_editor_saved_it() {
    let windows = LENIENT.replace('\n', "\r\n");
    let marked = format!("\u{feff}{windows}");
    let forms: [Vec<u8>; 6] = [
        LENIENT.into(),
        windows.clone().into(),
        marked.clone().into(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ];
    let lab = Lab::with("a.pcap", faulty().pcap());
    for form in forms {
        lab.write("floorcheck.toml", form);
        assert_eq!(column(&lab.json("check a.pcap")["files"][0]["findings"], "severity"), json!(["note"]));
    }
    lab.write("floorcheck.toml", b"\n# Pr\xfcfstand");
    lab.run("check a.pcap").exits(2).complains("line 2: the text is not valid UTF-8");
}

#[test]
fn flags_win_over_the_config_and_a_named_config_over_the_default() {
    let lab = Lab::with("a.pcap", faulty().pcap());
    lab.write("floorcheck.toml", format!("fail_on = 'note'\n{LENIENT}"));
    lab.write("other.toml", LENIENT);
    lab.run("check a.pcap").exits(1);
    lab.run("check a.pcap --fail-on warning").exits(0);
    lab.run("check a.pcap --config other.toml").exits(0);
    lab.run("check a.pcap --config absent.toml").exits(2).complains("absent.toml");
}

#[test]
fn a_mistake_gets_its_line_and_the_way_out() {
    for (config, message) in [
        ("fail-on = 'note'", "line 1: unknown key `fail-on`; the nearest is `fail_on`"),
        ("[rules]\nmising-ack = 'off'", "line 2: unknown rule `mising-ack`; the nearest is `missing-ack`"),
        ("[rules]\nmissing-ack = 'warn'", "line 2: unknown level `warn`; the nearest is `warning`"),
        ("[timers]\nT1 = 4", "line 2: expected a time with its unit"),
        ("[counters]\nC101 = 0", "line 2: expected a whole number from 1 to 65535"),
        ("[roles]\n'server' = 'controlling'", "line 2: expected an address"),
        ("\n[keys]\nmki = '00'", "line 2: expected [[keys]], in double brackets"),
        ("[expect]\nmessages = 'Floor Taken'", r#"line 2: expected a list, such as ["Floor Granted"]"#),
        ("[expect]\naccess_time_ms.p95 = -1", "line 2: expected milliseconds"),
        ("[[silence]]\nrule = 'missing-ack'\nparty = '::1'", "line 1: expected `reason` in this section"),
    ] {
        Lab::with("floorcheck.toml", config).run("rules").exits(2).complains(&format!("floorcheck.toml: {message}"));
    }
}

#[test]
fn no_error_repeats_a_key() {
    let key = "00112233445566778899aabbccddeeff";
    for config in [
        format!("[[keys]]\nmaster_key = '{key}0'\nmaster_salt = '00'"),
        format!("[[keys]]\nmaster_key = {key}"),
        format!("[[keys]]\n{key} = 'master_key'"),
        format!("dialect = '{key}'"),
    ] {
        let run = Lab::with("floorcheck.toml", config).run("rules").exits(2).complains("line ");
        assert!(!run.err.contains(&key[..16]), "{}", run.err);
    }
}
