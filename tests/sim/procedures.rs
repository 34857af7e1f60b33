//! Hold, toggle, call waiting, conference and transfer.

use tipring::base::Tone;
use tipring::features::Activity;

use crate::support::message::uri_in;
use crate::support::signal::{dbm0, keys_in, level_at, power, sine};
use crate::world::{Site, Stage, USER, Who, World};

/// Bob is held, and Carol is active.
fn consulting(world: &mut World) -> (Who, Who) {
    (world.call("030200"), world.consult("030300"))
}

/// Bob is active, and Carol waits.
fn waiting(world: &mut World) -> (Who, Who) {
    (world.call("030200"), world.called_by("030300"))
}

fn assert_conference(world: &mut World, one: Who, other: Who) {
    world.assert_audio(&[(USER, &[one, other]), (one, &[USER, other]), (other, &[USER, one])]);
    assert_eq!([one, other].map(|party| world.direction_to(party)), ["sendrecv"; 2]);
}

pub fn notify_refer(world: &mut World, who: Who, status: &str) {
    let state = if status.starts_with('1') { "active" } else { "terminated;reason=noresource" };
    world.says(who, |party| {
        party
            .request("NOTIFY")
            .with("Event", "refer")
            .with("Subscription-State", state)
            .with_body("message/sipfrag", format!("SIP/2.0 {status}\r\n"))
    });
}

#[test]
fn p1_r_holds_the_call_and_a_number_makes_a_second() {
    let mut world = World::generic();
    let bob = world.call("030200");
    world.dial("R");
    assert_eq!(world.tone(), Some(Tone::SpecialDial));
    let carol = world.reach("030300#");
    assert_eq!(keys_in(&world.party(bob).heard, 8000) + &world.party(bob).keys(), "");
    world.answers(carol);
    world.assert_talking(USER, carol);
    world.assert_held(bob);
}

#[test]
fn p1_a_second_r_or_dialling_nothing_retrieves_the_call() {
    let mut world = World::generic();
    let bob = world.call("030200");
    world.dial("R");
    world.assert_held(bob);
    world.dial("R");
    world.assert_talking(USER, bob);
    world.dial("R");
    world.wait(10.0);
    world.assert_talking(USER, bob);
    assert_eq!(world.direction_to(bob), "sendrecv");
}

#[test]
fn p1_an_emergency_number_works_after_r() {
    let mut world = World::generic();
    world.call("030200");
    world.reach("R112");
    assert_eq!(world.last("INVITE").uri(), "sip:112@ngn.example");
}

#[test]
fn p2_r1_returns_from_a_failed_or_unanswered_second_call() {
    let mut world = World::generic();
    let bob = world.call("030200");
    let carol = world.reach("R030300#");
    world.refuses(carol, 486);
    assert_eq!(world.tone(), Some(Tone::Busy));
    world.dial("R1");
    world.assert_talking(USER, bob);

    let dave = world.reach("R030400#");
    world.rings(dave);
    world.dial("R1");
    assert_eq!(world.told(dave), ["INVITE", "CANCEL", "ACK"]);
    world.assert_talking(USER, bob);
}

#[test]
fn p3_only_the_user_hears_the_waiting_tone_and_a_third_caller_gets_busy() {
    let mut world = World::generic();
    world.phone().echo_path = vec![0.2];
    let (bob, carol) = waiting(&mut world);
    assert_eq!(world.tone(), Some(Tone::CallWaiting));
    assert!(world.party(bob).heard.chunks(800).all(|block| level_at(block, 425.0, 8000) < -45.0));
    assert_eq!(world.told(carol), ["180 INVITE"]);
    assert!(world.party(carol).packets.is_empty());
    let dave = world.called_by("030400");
    assert_eq!(world.told(dave), ["486 INVITE"]);
}

#[test]
fn p4_r0_rejects_the_waiting_call() {
    let mut world = World::generic();
    let (bob, carol) = waiting(&mut world);
    world.dial("R0");
    assert_eq!(world.told(carol), ["180 INVITE", "486 INVITE"]);
    assert_eq!(world.told(bob), ["INVITE", "ACK"]);
    assert_eq!(keys_in(&world.party(bob).heard, 8000) + &world.party(bob).keys(), "");
    world.assert_talking(USER, bob);
}

#[test]
fn p4_r1_releases_the_call_and_takes_the_waiting_one() {
    let mut world = World::generic();
    let (bob, carol) = waiting(&mut world);
    world.dial("R1");
    assert!(world.is_over(bob));
    world.assert_talking(USER, carol);
    assert_eq!(world.party(carol).keys(), "");
}

#[test]
fn p4_r2_holds_the_call_and_takes_the_waiting_one() {
    let mut world = World::generic();
    let (bob, carol) = waiting(&mut world);
    world.dial("R2");
    world.assert_talking(USER, carol);
    world.assert_held(bob);
}

#[test]
fn p5_r2_toggles_r0_releases_the_held_and_r1_the_active() {
    let mut world = World::generic();
    let (bob, carol) = consulting(&mut world);
    for (active, held) in [(bob, carol), (carol, bob)] {
        world.dial("R2");
        world.assert_talking(USER, active);
        world.assert_held(held);
    }
    world.dial("R0");
    assert!(world.is_over(bob));
    world.assert_talking(USER, carol);
    let dave = world.consult("030400");
    world.dial("R1");
    assert!(world.is_over(dave));
    world.assert_talking(USER, carol);
    assert_eq!([bob, carol, dave].map(|party| world.party(party).keys()).concat(), "");
}

#[test]
fn p6_r3_mixes_a_conference_across_codecs() {
    for rate in [8000, 16_000] {
        let mut world = Site::generic().line(&format!("sample_rate = {rate}")).start();
        let bob = world.call("030200");
        let carol = world.reach("R030300#");
        world.party(carol).payload_types = vec![9];
        world.answers(carol);
        world.dial("R3");
        assert_conference(&mut world, bob, carol);
    }
}

#[test]
fn p6_loud_voices_get_quieter_instead_of_clipping() {
    let mut world = World::generic();
    let (bob, carol) = consulting(&mut world);
    world.dial("R3");
    for (party, hz) in [(bob, 600.0), (carol, 1050.0)] {
        world.party(party).speech.extend((0..16_000).map(|index| sine(hz, 2.0, 8000, index) as i16));
    }
    world.wait(1.5);
    let heard = world.phone().heard_lately(500).to_vec();
    let wanted: f64 = [600.0, 1050.0].map(|hz| 10f64.powf(level_at(&heard, hz, 8000) / 10.0)).iter().sum();
    let distortion = 1.0 - wanted / 10f64.powf(dbm0(power(&heard)) / 10.0);
    assert!(distortion < 0.003 && wanted > 0.5, "{distortion} of the power is distortion");
}

#[test]
fn p7_a_conference_splits_shrinks_and_ends() {
    let mut world = World::generic();
    let (bob, carol) = consulting(&mut world);
    world.dial("R3R2");
    world.assert_talking(USER, carol);
    world.assert_held(bob);
    world.dial("R3");
    world.hangs_up(carol);
    world.assert_talking(USER, bob);
    let dave = world.consult("030400");
    world.dial("R3");
    world.hang_up();
    assert!(world.is_over(bob) && world.is_over(dave) && !world.is_ringing());
    world.assert_clean();
}

#[test]
fn p8_congestion_tone_reminds_of_the_held_call() {
    for order in ["R1", "R2"] {
        let mut world = World::generic();
        let (bob, carol) = consulting(&mut world);
        world.hangs_up(carol);
        world.wait(35.0);
        assert_eq!(world.tone(), Some(Tone::Congestion));
        world.assert_held(bob);
        world.dial(order);
        world.assert_talking(USER, bob);
    }
}

#[test]
fn p8_the_reminder_ends_when_the_held_call_runs_out() {
    let mut world = World::generic();
    let (bob, carol) = consulting(&mut world);
    world.hangs_up(carol);
    world.party(bob).stage = Stage::Over;
    world.party(bob).talks = false;
    world.skip(300.0);
    assert_eq!((world.tone(), world.status().dialogs), (None, 0));
}

#[test]
fn p9_hanging_up_on_a_held_or_waiting_call_rings_back() {
    let mut world = World::generic();
    let (bob, carol) = consulting(&mut world);
    world.hang_up();
    assert!(world.is_over(carol) && world.is_ringing());
    world.lift();
    world.assert_talking(USER, bob);
    let dave = world.called_by("030400");
    world.hang_up();
    assert!(world.is_over(bob) && world.is_ringing());
    world.lift();
    world.assert_talking(USER, dave);
}

#[test]
fn p9_the_held_call_is_released_after_a_minute_or_at_once_after_a_fumble() {
    let mut world = World::generic();
    let (bob, _) = consulting(&mut world);
    world.hang_up();
    world.skip(59.0);
    assert!(world.is_up(bob));
    world.skip(2.0);
    assert!(world.is_over(bob) && !world.is_ringing());

    let carol = world.call("030300");
    world.dial("R");
    world.wait(1.0);
    world.hang_up();
    assert!(world.is_over(carol) && !world.is_ringing());
    world.assert_clean();
}

#[test]
fn p10_c4_r4_transfers_by_refer_and_leaves_only_after_success() {
    let mut world = World::on("centrex");
    let (bob, carol) = consulting(&mut world);
    world.dial("R4");
    let (refer, theirs) = (world.last_to(bob, "REFER"), world.party(carol).invite.clone());
    let replaces =
        format!("{}%3Bto-tag%3Dfar1%3Bfrom-tag%3D{}", theirs.header("Call-ID"), theirs.tag("From").unwrap());
    assert_eq!(
        uri_in(refer.header("Refer-To")),
        format!("sip:030300@ngn.example;user=phone?Replaces={replaces}")
    );
    assert_eq!(refer.header("Referred-By"), "<sip:+492214710001@ngn.example;user=phone>");
    notify_refer(&mut world, bob, "100 Trying");
    world.wait(3.0);
    assert!(world.all("BYE").is_empty());
    world.hangs_up(carol);
    notify_refer(&mut world, bob, "200 OK");
    assert!(world.is_over(bob));
    assert_eq!(world.tone(), Some(Tone::Positive));
    world.assert_clean();
}

#[test]
fn p10_c4_both_calls_remain_if_the_transfer_fails() {
    let failures: [fn(&mut World, Who); 3] =
        [|_, _| {}, |world, bob| notify_refer(world, bob, "486 Busy Here"), |world, _| world.skip(33.0)];
    for (place, fail) in failures.into_iter().enumerate() {
        let mut world = World::on("centrex");
        world.refuse_next(usize::from(place == 0), "REFER", 403, &[]);
        let (bob, carol) = consulting(&mut world);
        world.dial("R4");
        fail(&mut world, bob);
        world.assert_talking(USER, carol);
        world.assert_held(bob);
    }
}

#[test]
fn p10_a_transfer_to_a_ringing_party_completes_when_it_answers() {
    let mut world = World::generic();
    let bob = world.call("030200");
    let carol = world.reach("R030300#");
    world.rings(carol);
    world.dial("R4");
    world.hang_up();
    assert!(!world.is_ringing() && world.all("REFER").is_empty());
    world.answers(carol);
    // The user has gone, so a refusal leaves only the bridge.
    notify_refer(&mut world, bob, "503 Service Unavailable");
    world.assert_talking(bob, carol);
    world.hangs_up(carol);
    world.assert_clean();
}

#[test]
fn a_wrong_order_digit_or_none_changes_nothing() {
    let mut world = World::generic();
    let (bob, carol) = consulting(&mut world);
    for keys in ["R9", "R#", "RR", "R"] {
        world.dial(keys);
        world.wait(if keys == "R" { 10.0 } else { 0.0 });
        world.assert_talking(USER, carol);
        world.assert_held(bob);
    }
    assert_eq!(world.party(carol).keys(), "");
}

#[test]
fn c7_hold_is_sendonly_or_inactive_and_retrieval_sendrecv() {
    let mut world = World::on("centrex");
    let bob = world.call("030200");
    world.holds(bob, true);
    assert_eq!(world.direction_to(bob), "recvonly");
    world.assert_audio(&[(USER, &[bob]), (bob, &[])]);
    world.wait(0.1);
    world.dial("R");
    assert_eq!(world.last("INVITE").direction(), "inactive");
    world.dial("R");
    assert_eq!(world.last("INVITE").direction(), "sendrecv");
    world.holds(bob, false);
    world.assert_talking(USER, bob);
    // The party takes us off hold while we hold it.
    world.dial("R");
    world.holds(bob, false);
    world.assert_held(bob);
}

#[test]
fn a_party_that_refuses_hold_still_hears_only_music() {
    let mut world = World::generic();
    let bob = world.call("030200");
    world.refuse_next(1, "INVITE", 488, &[]);
    let carol = world.consult("030300");
    world.assert_audio(&[(USER, &[carol]), (bob, &[])]);
    world.dial("R1");
    world.assert_talking(USER, bob);
}

#[test]
fn crossing_reinvites_end_in_what_the_user_wants_by_then() {
    let mut world = World::generic();
    let bob = world.call("030200");
    world.refuse_next(1, "INVITE", 491, &[]);
    world.dial("R");
    world.wait(4.0);
    let times: Vec<_> = world.all("INVITE").iter().map(|invite| invite.at).collect();
    assert!((2.1..=4.0).contains(&(times[2] - times[1])), "{times:?}");
    world.assert_held(bob);
    world.refuse_next(2, "INVITE", 500, &[("Retry-After", "1")]);
    world.dial("R");
    world.wait(2.5);
    assert_eq!(world.direction_to(bob), "sendrecv");
    world.assert_talking(USER, bob);
}

#[test]
fn a_rotary_telephone_pulses_its_order_digits() {
    let mut world = World::generic();
    let (bob, carol) = waiting(&mut world);
    world.flash_for(250);
    world.pulse("2");
    world.assert_talking(USER, carol);
    world.flash_for(90);
    world.pulse("1");
    assert!(world.is_over(carol));
    world.assert_talking(USER, bob);
}

#[test]
fn an_emergency_call_is_never_barred_withheld_held_or_disturbed() {
    let mut world =
        Site::generic().line("withhold = true").plan("[[rule]]\nmatch = \"x+\"\nbar = true").start();
    world.lift();
    let rescue = world.reach("112");
    let invite = world.last("INVITE");
    assert!(invite.get("Privacy").is_none() && invite.header("From").contains("+492214710001"));
    world.answers(rescue);
    let bob = world.called_by("030200");
    assert_eq!(world.told(bob), ["486 INVITE"]);
    world.dial("R4");
    assert_eq!(world.told(rescue), ["INVITE", "ACK"]);
    world.assert_talking(USER, rescue);
}

#[test]
fn f23_every_german_flash_counts_and_a_long_break_hangs_up() {
    let mut world = World::generic();
    let bob = world.call("030200");
    for milliseconds in [80, 100, 170, 250, 310] {
        world.flash_for(milliseconds);
        assert_eq!(world.state(), Activity::Dialling, "{milliseconds} ms");
        world.dial("R");
        assert_eq!(world.state(), Activity::Talking);
    }
    world.flash_for(1500);
    assert!(world.is_over(bob));
    let carol = world.reach("030300#");
    world.answers(carol);
    world.flash_for(250);
    world.wait(0.1);
    world.hang_up();
    assert!(world.is_over(carol) && !world.is_ringing());
}

#[test]
fn calls_between_our_lines_stay_inside_and_can_be_transferred_to() {
    let mut world = Site::generic().another_line("number = \"+492214710002\"").start();
    let bob = world.call("030200");
    world.dial("R02214710002#");
    world.at(1).lift();
    world.assert_talking(USER, Who::User(1));
    world.at(0).dial("R4");
    world.hang_up();
    world.assert_talking(bob, Who::User(1));
    assert_eq!(world.carrier.next_place(), 1);
    world.at(1).hang_up();
    world.assert_clean();
}

#[test]
fn two_lines_that_transfer_each_other_to_each_other_leave_no_call() {
    let mut world = Site::generic().another_line("number = \"+492214710002\"").start();
    world.lift();
    world.dial("02214710002#");
    world.at(1).lift();
    world.at(0).dial("R02214710002#");
    world.at(1).dial("R2");
    world.at(0).dial("R4");
    assert_eq!(world.status().dialogs, 4);
    world.at(1).dial("R4");
    assert_eq!(world.status().dialogs, 0);
}

#[test]
fn a_party_who_is_transferred_while_transferring_us_leaves_nothing_behind() {
    for answers in [true, false] {
        let mut world = World::on("centrex");
        let (bob, carol) = consulting(&mut world);
        crate::centrex::refers(&mut world, bob, "sip:300@ngn.example");
        let dave = world.latest_party();
        world.rings(dave);
        world.dial("R4");
        world.hang_up();
        world.hangs_up(bob);
        if answers {
            world.answers(dave);
            world.assert_talking(carol, dave);
            world.hangs_up(dave);
        } else {
            world.wait(181.0);
        }
        assert!(world.is_over(carol) && world.is_over(dave));
        world.assert_clean();
    }
}
