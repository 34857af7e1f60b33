//! The systemd files, as systemd's own tools judge them.

use crate::desk::{Desk, PROJECT, TIPRING};

fn desk() -> Desk {
    let unit = std::fs::read_to_string(format!("{PROJECT}/systemd/tipring.service")).unwrap();
    Desk::with("tipring.service", unit.replace("/usr/bin/tipring", TIPRING))
}

#[test]
fn the_unit_is_valid_and_its_exposure_is_2_5_at_most() {
    let desk = desk();
    desk.says("systemd-analyze verify --recursive-errors=no --man=no ./tipring.service");
    println!("{}", desk.says("systemd-analyze security --offline=true --threshold=25 ./tipring.service | tail -n 1; exit $PIPESTATUS"));
}

#[test]
fn the_stop_step_succeeds_where_no_line_has_pins() {
    assert_eq!(desk().says(&format!("tipring safe-pins -c {PROJECT}/packaging/tipring.toml")), "");
}

#[test]
fn sysusers_makes_the_user_and_its_group() {
    let made = desk().says(&format!(
        "mkdir etc; systemd-sysusers --root=$PWD --dry-run {PROJECT}/systemd/tipring.sysusers 2>&1"
    ));
    assert!(made.contains("user 'tipring'") && made.contains("group 'gpio'"), "{made}");
}
