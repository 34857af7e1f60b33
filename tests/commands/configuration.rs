//! `check` and `init`.

use tipring::config::Config;

use crate::desk::{Desk, PROJECT};

const SITE: &str = "country = \"de\"\n\n[[account]]\nname = \"home\"\ncarrier = \"netcologne\"\nnumber = \"+492214710001\"\n\
    domain = \"ngn.example\"\npassword = \"hunter2\"\ncodecs = [\"pcma\"]\n\n\
    [[line]]\nname = \"Küche\"\naccount = \"home\"\ndriver = \"virtual\"\nsocket = \"hall\"\nwithhold = true\n";
const CHECK: &str = "tipring check --config site.toml";

#[test]
fn a_fault_gets_its_file_line_cause_and_fix() {
    let faults = [
        ("domain", "domian", 7, "did you mean `domain`?"),
        ("\"netcologne\"", "\"netcolone\"", 5, "did you mean `netcologne`?"),
        ("[\"pcma\"]", "[\"g729\"]", 9, "g722"),
        ("account = \"home\"", "account = \"hom\"", 13, "did you mean `home`?"),
        ("\"+492214710001\"", "02214710001", 6, "in quotes"),
        ("\"+492214710001\"", "2214710001", 6, "quotes"),
        ("\"hunter2\"", "„hunter2“", 8, "typographic quotes"),
        ("\"hunter2\"", "hunter2", 8, "quotes"),
        ("withhold = true", "sample_rate = 44100", 16, "8000 or 16000"),
        ("withhold = true", "dialplan = \"missing.toml\"", 16, "missing.toml"),
        ("withhold = true", "rm_pin = 4", 16, "another driver"),
        ("withhold = true", "[console]\nlisten = \"127.0.0.1:8080\"", 16, "never runs without a password"),
        ("\"netcologne\"", "\"proximus\"", 11, "emergency_account"),
        ("socket = \"hall\"\n", "", 11, "socket"),
    ];
    for (right, wrong, line, advice) in faults {
        let desk = Desk::with("site.toml", SITE.replace(right, wrong));
        for command in [CHECK, "tipring run --config site.toml"] {
            desk.assert_refuses(command, &[&format!("site.toml:{line}:"), advice, "fix: "]);
        }
        assert!(!desk.run(CHECK).errors.contains("hunter2"));
    }
    Desk::new().assert_refuses(CHECK, &["site.toml", "tipring init"]);
    Desk::new().assert_refuses("tipring check --config /dev/zero", &["1 MiB"]);
}

#[test]
fn a_file_means_the_same_however_it_was_saved_or_typed() {
    let desk = Desk::new();
    let meaning = |bytes: &[u8]| {
        desk.write("site.toml", bytes);
        let settings = Config::load(&desk.path("site.toml")).unwrap().gateway;
        format!("{:?} {} {}", settings.accounts, settings.lines[0].name, settings.lines[0].features.withhold)
    };
    let utf_16 =
        |order: fn(u16) -> [u8; 2]| format!("\u{FEFF}{SITE}").encode_utf16().flat_map(order).collect();
    let forms: [Vec<u8>; _] = [
        format!("\u{FEFF}{}", SITE.replace('\n', "\r\n")).into(),
        utf_16(u16::to_le_bytes),
        utf_16(u16::to_be_bytes),
        SITE.chars().map(|symbol| symbol as u8).collect(),
        SITE.replace("[[line]]", "[[Line]]")
            .replace("driver = \"virtual", "DRIVER = \"Virtual")
            .replace("true", "TRUE")
            .into(),
        SITE.replace("netcologne", "NetCologne").replace("pcma", "PCMA").replace("\"de\"", "\"DE\"").into(),
        SITE.replace("+492214710001", "+49 (0)221 / 471-0001").into(),
    ];
    let clean = meaning(SITE.as_bytes());
    forms.iter().for_each(|form| assert_eq!(meaning(form), clean));
}

#[test]
fn a_cadence_denser_than_a_third_is_refused_for_gpio_alone() {
    let desk = Desk::with("dense.toml", "extends = \"de\"\n[ring]\ncadence = [1000, 1500]");
    let site = SITE.replace("\"de\"", "\"dense.toml\"");
    desk.write("site.toml", &site);
    desk.says(CHECK);
    desk.write("site.toml", site.replace("\"virtual\"\nsocket = \"hall\"", "\"gpio\""));
    desk.assert_refuses(CHECK, &["[1000, 1500]", "more than a third"]);
}

#[test]
fn init_writes_a_valid_file_for_every_carrier_country_and_driver() {
    let carriers = ["generic", "netcologne", "proximus", "ims", "centrex", "generic"];
    let drivers = ["virtual", "gpio", "dahdi"].iter().cycle();
    for ((carrier, country), driver) in carriers.iter().zip(["de", "de", "be", "gb", "fr", "us"]).zip(drivers)
    {
        let init = format!(
            "tipring init -c site.toml --carrier {carrier} --country {country} --driver {driver} --number '0221 471' --domain a.example --password 'a\"b'"
        );
        let desk = Desk::new();
        desk.says(&init);
        assert_eq!(
            desk.says(&format!("{CHECK} && stat -c %a site.toml")),
            "site.toml is valid: 1 account, 1 line.\n600\n"
        );
        desk.assert_refuses(&init, &["--force"]);
    }
    Desk::new().assert_refuses("tipring init -c site.toml --country de", &["--number"]);
}

#[test]
fn the_packaged_configuration_is_valid() {
    assert!(
        Desk::new().says(&format!("tipring check -c {PROJECT}/packaging/tipring.toml")).contains("is valid")
    );
}

#[test]
fn without_a_gateway_the_questions_fail_with_status_1() {
    let desk = Desk::with("site.toml", format!("control_socket = \"control\"\n{SITE}"));
    for command in ["status", "reload", "trace"] {
        let reply = desk.run(&format!("tipring {command} -c site.toml"));
        assert!(reply.status == 1 && reply.errors.contains("control"), "{reply:?}");
    }
    desk.assert_refuses("tipring stauts", &["status"]);
}

#[test]
fn the_completions_complete_and_the_man_page_has_every_command() {
    let desk = Desk::new();
    let completed = "source <(tipring completions bash); COMP_WORDS=(tipring dialplan im); COMP_CWORD=2; _tipring tipring im dialplan; echo $COMPREPLY";
    assert_eq!(desk.says(completed), "import\n");
    let page = desk.says("tipring man");
    assert!(
        page.contains(".TH tipring 1")
            && ["TIPRING SELFTEST", "TIPRING DIALPLAN IMPORT", "pcap"].iter().all(|word| page.contains(word))
    );
}
