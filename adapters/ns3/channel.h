// The fading and the receivers that radios.cc and stock.cc share, so that both run on the same channel.

#include <ns3/boolean.h>
#include <ns3/command-line.h>
#include <ns3/config.h>
#include <ns3/constant-position-mobility-model.h>
#include <ns3/double.h>
#include <ns3/jakes-propagation-loss-model.h>
#include <ns3/propagation-delay-model.h>
#include <ns3/simulator.h>
#include <ns3/string.h>
#include <ns3/uinteger.h>
#include <ns3/wifi-mac.h>
#include <ns3/wifi-net-device.h>
#include <ns3/wifi-phy.h>
#include <ns3/wifi-psdu.h>
#include <ns3/wifi-utils.h>
#include <ns3/yans-wifi-helper.h>

using namespace ns3;

// `doppler` is in cycles for each second of ns-3's clock. With 0, every draw is independent.
inline Ptr<PropagationLossModel> RayleighFading(double doppler) {
    Ptr<PropagationLossModel> fading;
    if (doppler > 0) {
        Config::SetDefault("ns3::JakesProcess::DopplerFrequencyHz", DoubleValue(doppler));
        fading = CreateObject<JakesPropagationLossModel>();
    } else {
        DoubleValue one(1);
        fading = CreateObjectWithAttributes<NakagamiPropagationLossModel>("m0", one, "m1", one, "m2", one);
    }
    fading->AssignStreams(0);
    return fading;
}

inline YansWifiPhyHelper PhyHelper(Ptr<PropagationLossModel> loss, const std::string& errorModel) {
    auto channel = CreateObject<YansWifiChannel>();
    channel->SetPropagationLossModel(loss);
    channel->SetPropagationDelayModel(CreateObject<ConstantSpeedPropagationDelayModel>());
    YansWifiPhyHelper helper;
    helper.SetChannel(channel);
    helper.Set("ChannelSettings", StringValue("{36, 20, BAND_5GHZ, 0}"));
    helper.SetErrorRateModel(errorModel);
    helper.DisablePreambleDetectionModel();  // It drops all below -82 dBm, whatever the SNR.
    helper.SetFrameCaptureModel("ns3::SimpleFrameCaptureModel");  // A stronger preamble takes over from a weak one.
    return helper;
}

// A new node with one radio.
inline Ptr<WifiNetDevice> NewDevice(const WifiHelper& wifi, const YansWifiPhyHelper& phy, const WifiMacHelper& mac) {
    auto node = CreateObject<Node>();
    auto place = CreateObject<ConstantPositionMobilityModel>();
    node->AggregateObject(place);
    auto device = DynamicCast<WifiNetDevice>(wifi.Install(phy, mac, node).Get(0));
    device->GetPhy()->SetMobility(place);  // From 3.38 on, it has none until the simulation starts.
    return device;
}

inline void SetNoise(Ptr<WifiPhy> radio, double watts) {
    const double thermalWatts = 1.3803e-23 * 290 * 20e6;
    radio->SetRxNoiseFigure(RatioToDb(watts / thermalWatts));
    radio->SetRxSensitivity(WToDbm(watts) - 20);  // Weaker signals do not even interfere.
}
