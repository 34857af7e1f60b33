//! What only the DAHDI driver must do.

use rustix::io::Errno;
use tipring_hal::HookEvent::{Digit, Flash};
use tipring_hal::{HookContext, Line};

use crate::bench::Bench;
use crate::dahdi_model::{Card, DahdiCable};

#[test]
fn where_only_events_show_the_breaks_a_short_flash_is_still_a_flash() {
    let mut bench = Bench::lifted(Box::new(DahdiCable::on(Card { hides_breaks: true, ..Card::default() })));
    bench.phone.pulse("1701");
    assert_eq!(bench.run(5000), [1, 7, 0, 1].map(Digit));
    bench.decoder.set_context(HookContext::Conversation);
    for milliseconds in [100, 200, 300] {
        bench.phone.open_loop(milliseconds);
        assert_eq!(bench.run(1500), [Flash], "{milliseconds} ms");
    }
}

#[test]
fn the_lamp_follows_and_a_refused_reversal_is_tried_again() {
    let cable = DahdiCable::on(Card::default());
    let (channel, mut bench) = (cable.channel.clone(), Bench::new(Box::new(cable)));
    (bench.drive.ringing, bench.drive.reversed, bench.drive.lamp) = (true, true, true);
    bench.run(500);
    let state = || {
        let card = channel.card();
        (card.reversed, card.messages)
    };
    assert_eq!(channel.card().lamp_kinds, 4);
    assert_eq!(state(), (false, 1));
    (bench.drive.ringing, bench.drive.lamp) = (false, false);
    bench.run(20);
    assert_eq!(state(), (true, 0));
    bench.drive.ringing = true;
    bench.run(20);
    drop(bench);
    assert_eq!(channel.card().ringing_for, None);
}

#[test]
fn each_fault_names_the_device_and_what_to_check() {
    let faults = [
        (Card::default(), 2, "lsdahdi"),
        (Card { refuses_with: Some(Errno::NXIO), ..Card::default() }, 1, "dahdi_cfg"),
        (Card { refuses_with: Some(Errno::BUSY), ..Card::default() }, 1, "no other program"),
        (Card { signalling: Some(0x2004), ..Card::default() }, 1, "fxols or fxoks"),
    ];
    for (card, number, advice) in faults {
        let message = DahdiCable::open(card, number).err().unwrap().to_string();
        assert!(
            message.starts_with(&format!("/dev/dahdi/channel {number}: ")) && message.contains(advice),
            "{message}"
        );
    }
    let mut cable = DahdiCable::on(Card::default());
    cable.channel.card().is_removed = true;
    assert!(cable.line.capture(&mut [0; 80]).unwrap_err().to_string().contains("check the card"));
}
