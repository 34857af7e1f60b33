//! Our SRTP against `rtc-srtp`.

use rtc_srtp::context::Context;
use rtc_srtp::protection_profile::ProtectionProfile;
use tipring::base::{MasterKey, SrtpSuite};
use tipring::media::Srtp;

use crate::real_time::allocations_in;

const KEY: MasterKey = MasterKey(*b"0123456789abcdefSALTsaltSALTsa");

fn judge(profile: ProtectionProfile) -> Context {
    let provider = rtc_srtp::crypto::default_provider().unwrap();
    Context::new(&KEY.0[..16], &KEY.0[16..], profile, None, None, provider.crypto()).unwrap()
}

/// With a contributing source and a header extension.
fn packet(sequence: u16) -> Vec<u8> {
    [
        &[0x91, 8][..],
        &sequence.to_be_bytes(),
        &[0, 0, 0, 9, 1, 2, 3, 4, 5, 6, 7, 8, 0xBE, 0xDE, 0, 1, 0x12, 1, 2, 3],
        &[sequence as u8; 160],
    ]
    .concat()
}

#[test]
fn it_agrees_with_an_independent_implementation_across_the_rollover() {
    for (suite, profile) in [
        (SrtpSuite::LongTag, ProtectionProfile::Aes128CmHmacSha1_80),
        (SrtpSuite::ShortTag, ProtectionProfile::Aes128CmHmacSha1_32),
    ] {
        let (mut sender, mut receiver, mut theirs) =
            (Srtp::new(KEY, suite), Srtp::new(KEY, suite), judge(profile));
        for sequence in (65_500..=65_535).chain(0..40) {
            let (plain, mut buffer) = (packet(sequence), [0; 300]);
            buffer[..plain.len()].copy_from_slice(&plain);
            let length = sender.protect_rtp(&mut buffer, plain.len()).unwrap();
            assert_eq!(buffer[..length], theirs.encrypt_rtp(&plain).unwrap()[..]);
            let (mut replayed, mut forged) = (buffer, buffer);
            forged[50] ^= 1;
            assert_eq!(receiver.unprotect_rtp(&mut forged[..length]), None);
            assert_eq!(
                receiver.unprotect_rtp(&mut buffer[..length]).map(|length| &buffer[..length]),
                Some(&plain[..])
            );
            assert_eq!(receiver.unprotect_rtp(&mut replayed[..length]), None);
        }
        let report = [&[0x80, 200, 0, 6, 1, 2, 3, 4][..], &[7; 20]].concat();
        let mut buffer = [&report[..], &[0; 14]].concat();
        sender.protect_rtcp(&mut buffer, report.len()).unwrap();
        assert_eq!(judge(profile).decrypt_rtcp(&buffer).unwrap()[..], report);
        let mut protected = theirs.encrypt_rtcp(&report).unwrap();
        assert_eq!(
            receiver.unprotect_rtcp(&mut protected).map(|length| &protected[..length]),
            Some(&report[..])
        );
    }
}

/// The reason why the audio loop cannot use it.
#[test]
fn the_judge_allocates_for_every_packet() {
    let (mut theirs, packets) =
        (judge(ProtectionProfile::Aes128CmHmacSha1_80), (0..100).map(packet).collect::<Vec<_>>());
    let allocations = allocations_in(|| packets.iter().for_each(|packet| drop(theirs.encrypt_rtp(packet))));
    println!("{allocations} for 100 packets");
    assert!(allocations >= 100);
}
