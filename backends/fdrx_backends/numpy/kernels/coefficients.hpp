// Written by tools/normal_coefficients.py. The lowest power comes first.
#pragma once

// clang-format off
constexpr double SCALED_TAIL[25] = {
    0x1.178842825349dp-1, -0x1.eae02d0a1456ap-2, 0x1.78fecb4e81afcp-2,
    -0x1.f63dd8119622ep-3, 0x1.1dc271189e814p-3, -0x1.0e3ea224ba9a9p-4,
    0x1.92618b78c12abp-6, -0x1.9ac69568edf24p-8, 0x1.0290071b2ea1cp-11,
    0x1.a0b75abc44d89p-12, -0x1.6d952b8adc0a6p-13, 0x1.63789f48d18afp-18,
    0x1.3a55b2ac07a47p-16, -0x1.2ac192436371dp-18, -0x1.b97bebf658001p-20,
    0x1.bc6aee44affd3p-21, 0x1.2c7782d3a1c2fp-23, -0x1.1acbf7c687e5dp-23,
    -0x1.d272ebcdea1fbp-27, 0x1.59620d6eee845p-26, 0x1.ed4d27b4b5715p-30,
    -0x1.70f12e0dbca96p-29, -0x1.28f461e2068cfp-32, 0x1.e44c9877fcdcfp-33,
    0x1.c6d346b5d8963p-36,
};
constexpr double CENTRAL_QUANTILE[25] = {
    0x1.2b57ec65a8009p+1, 0x1.0fb53d529fc31p+0, -0x1.5550e3382127dp-4,
    -0x1.05e0bd8df09c4p-5, 0x1.9ca0d1df7cd92p-6, -0x1.7f7443aa5bdfep-8,
    -0x1.d7739073c89e3p-10, 0x1.c8ea9a4d9e764p-10, -0x1.8812760ca485ep-12,
    -0x1.5aabdd9c844e0p-13, 0x1.14e92f09c6a7dp-13, -0x1.648e597367fdbp-16,
    -0x1.0b1863657d38fp-16, 0x1.52580f81a10ecp-17, -0x1.03a4821060ee6p-20,
    -0x1.92269e063e1a2p-20, 0x1.99d5d4b6f9651p-21, -0x1.ee13e968d8b08p-27,
    -0x1.2cd0f1762ec91p-23, 0x1.db8157c6a9322p-25, 0x1.e9c4aa60758efp-28,
    -0x1.9fd9816439b1bp-27, 0x1.19139b95a065ep-29, 0x1.2a967a1813aa8p-30,
    -0x1.8bfc0c30f9546p-32,
};
constexpr double TAIL_QUANTILE[25] = {
    0x1.621e8cb039f17p+0, 0x1.02eb3644f82cap-4, -0x1.02799a44468e9p-4,
    0x1.4dd32c5785cdbp-5, -0x1.3686de9fa6698p-6, 0x1.b48702e292da0p-8,
    -0x1.d4aceacd655cdp-10, 0x1.71eed27836f53p-12, -0x1.63aefbd826760p-15,
    -0x1.301e391c7fcadp-21, 0x1.402396fede4e6p-20, 0x1.3c4cc9e4e6aa0p-23,
    -0x1.3ea0407de83c5p-22, 0x1.0c693be1a7604p-23, -0x1.0b1b8a2eb235ap-26,
    -0x1.a575d51ec4164p-27, 0x1.26c1427ce7c97p-27, -0x1.27b82ec848a4dp-29,
    -0x1.1580d61918a88p-31, 0x1.89bb078ff509dp-31, -0x1.faa6ac06f83aap-33,
    -0x1.2aafdcf24e4edp-34, 0x1.0808adc0de2c6p-34, 0x1.71b599e7b83eep-47,
    -0x1.73dc533ea66b1p-38,
};
// clang-format on
