// Wi-Fi radios in ns-3 that carry out a schedule, one slot at a time. Commands come on standard input:
//
//   radio I NOISE_W X Y Z     make or move radio I; they count from 0
//   link A B LOSS_DB          the mean loss between two radios, or "auto" for ns-3's log-distance model
//   measure                   start a slot; answers with each link's gain, in order of (A, B)
//   send I MODE DBM 0xHEX     broadcast this payload in this slot, in a mode such as OfdmRate6Mbps or HtMcs0
//   run                       end the slot; answers with "SENDER RECEIVER 0xHEX" for each payload that arrived whole,
//                             and with "=" in place of a payload that is the same as the one before it
//   airtime MODE BYTES        answers with the microseconds that such a payload takes
//
// An answer is one line. A payload goes out in as many frames as it needs, one SIFS apart. The caller sees to it that
// they fit in its slot. Slots start one second apart on ns-3's clock, whatever their length.

#include "channel.h"

#include <ns3/llc-snap-header.h>

#include <iostream>
#include <map>

namespace {

const size_t MOST_FRAME_PAYLOAD = 2304 - 8;  // The largest MSDU, less its LLC header.
const int SIFS_US = 16, EXPERIMENTAL_ETHERTYPE = 0x88b5;

struct Reception {
    size_t frames = 0;
    std::string bytes;
};

std::vector<Ptr<WifiPhy>> radios;
std::map<std::pair<size_t, size_t>, double> meanLossDb;
std::map<Mac48Address, size_t> senders;
std::map<size_t, size_t> framesSent;
std::map<std::pair<size_t, size_t>, Reception> receptions;  // By sender and receiver.

std::string FromHex(const std::string& hex) {
    auto digit = [](char c) { return c <= '9' ? c - '0' : c - 'a' + 10; };
    std::string bytes(hex.size() / 2 - 1, 0);
    for (size_t i = 0; i < bytes.size(); ++i) {
        bytes[i] = digit(hex[2 * i + 2]) * 16 + digit(hex[2 * i + 3]);
    }
    return bytes;
}

std::string ToHex(const std::string& bytes) {
    std::string hex(2 * bytes.size(), 0);
    for (size_t i = 0; i < bytes.size(); ++i) {
        hex[2 * i] = "0123456789abcdef"[uint8_t(bytes[i]) >> 4];
        hex[2 * i + 1] = "0123456789abcdef"[bytes[i] & 15];
    }
    return "0x" + hex;
}

void Receive(size_t radio, Ptr<const WifiPsdu> frame) {
    auto body = frame->GetPayload(0)->Copy();
    LlcSnapHeader llc;
    body->RemoveHeader(llc);
    std::string bytes(body->GetSize(), 0);
    body->CopyData(reinterpret_cast<uint8_t*>(bytes.data()), bytes.size());
    auto& reception = receptions[{senders.at(frame->GetAddr2()), radio}];
    reception.frames++;
    reception.bytes += bytes;
}

void AddRadio(const YansWifiPhyHelper& phyHelper) {
    WifiHelper wifi;
    wifi.SetStandard(WIFI_STANDARD_80211n);  // At 5 GHz it has the modes of 802.11a too.
    wifi.SetRemoteStationManager("ns3::ConstantRateWifiManager");
    auto device = NewDevice(wifi, phyHelper, WifiMacHelper());
    // The controller takes the MAC's place, so frames go straight to and from the PHY. The callback's other
    // arguments differ between versions.
    size_t radio = radios.size();
    device->GetPhy()->SetReceiveOkCallback([radio](Ptr<const WifiPsdu> frame, auto...) { Receive(radio, frame); });
    senders[device->GetMac()->GetAddress()] = radio;
    radios.push_back(device->GetPhy());
}

// One stream with the long guard interval, which are the defaults.
WifiTxVector TxVector(const std::string& name) {
    WifiMode mode(name);
    WifiTxVector vector;
    vector.SetMode(mode);
    vector.SetPreambleType(mode.GetModulationClass() == WIFI_MOD_CLASS_HT ? WIFI_PREAMBLE_HT_MF : WIFI_PREAMBLE_LONG);
    vector.SetChannelWidth(20);
    vector.SetTxPowerLevel(0);
    return vector;
}

// An empty payload still makes one frame.
std::vector<Ptr<WifiPsdu>> Frames(const std::string& payload, Mac48Address sender) {
    WifiMacHeader header(WIFI_MAC_DATA);
    header.SetAddr1(Mac48Address::GetBroadcast());
    header.SetAddr2(sender);
    LlcSnapHeader llc;
    llc.SetType(EXPERIMENTAL_ETHERTYPE);
    std::vector<Ptr<WifiPsdu>> frames;
    for (size_t start = 0; start < payload.size() || frames.empty(); start += MOST_FRAME_PAYLOAD) {
        auto part = payload.substr(start, MOST_FRAME_PAYLOAD);
        auto body = Create<Packet>(reinterpret_cast<const uint8_t*>(part.data()), part.size());
        body->AddHeader(llc);
        frames.push_back(Create<WifiPsdu>(body, header));
    }
    return frames;
}

Time UntilNextFrame(Ptr<const WifiPsdu> frame, const WifiTxVector& vector) {
    return WifiPhy::CalculateTxDuration(frame->GetSize(), vector, WIFI_PHY_BAND_5GHZ) + MicroSeconds(SIFS_US);
}

// A radio that is told to send twice in one slot aborts ns-3.
void Send(size_t sender, const WifiTxVector& vector, double dbm, const std::string& payload) {
    auto radio = radios.at(sender);
    radio->SetTxPowerStart(dbm);
    radio->SetTxPowerEnd(dbm);
    Time start;
    for (Ptr<const WifiPsdu> frame : Frames(payload, radio->GetDevice()->GetMac()->GetAddress())) {
        Simulator::Schedule(start, [=] { radio->Send(frame, vector); });
        start += UntilNextFrame(frame, vector);
        framesSent[sender]++;
    }
}

void RunSlot() {
    Simulator::Stop(Seconds(1));
    Simulator::Run();
    const std::string* before = nullptr;
    for (const auto& [ends, reception] : receptions) {
        if (reception.frames == framesSent[ends.first]) {
            bool same = before && *before == reception.bytes;
            std::cout << ends.first << ' ' << ends.second << ' ' << (same ? "=" : ToHex(reception.bytes)) << ' ';
            before = &reception.bytes;
        }
    }
    std::cout << std::endl;
    receptions.clear();
    framesSent.clear();
}

}  // namespace

int main(int argc, char* argv[]) {
    std::string errorModel = "ns3::TableBasedErrorRateModel";
    double doppler = 0;
    CommandLine options;
    options.AddValue("errorModel", "Decides which frames arrive", errorModel);
    options.AddValue("doppler", "In cycles a slot; 0 makes the slots independent", doppler);
    options.Parse(argc, argv);

    // A fade is drawn once a slot and held, so that frames meet the very gains that were measured.
    auto pathLoss = CreateObject<LogDistancePropagationLossModel>();
    auto fading = RayleighFading(doppler);
    auto slotLoss = CreateObject<MatrixPropagationLossModel>();
    auto phyHelper = PhyHelper(slotLoss, errorModel);

    std::ios::sync_with_stdio(false);
    std::cout.precision(17);
    size_t a, b;
    for (std::string command; std::cin >> command;) {
        if (command == "radio") {
            double noise;
            Vector position;
            std::cin >> a >> noise >> position.x >> position.y >> position.z;
            while (radios.size() <= a) {
                AddRadio(phyHelper);
            }
            radios[a]->GetMobility()->SetPosition(position);
            SetNoise(radios[a], noise);
        } else if (command == "link") {
            std::string loss;
            std::cin >> a >> b >> loss;
            auto here = radios.at(a)->GetMobility(), there = radios.at(b)->GetMobility();
            meanLossDb[{a, b}] = loss == "auto" ? -pathLoss->CalcRxPower(0, here, there) : std::stod(loss);
        } else if (command == "measure") {
            for (auto [ends, lossDb] : meanLossDb) {
                auto here = radios[ends.first]->GetMobility(), there = radios[ends.second]->GetMobility();
                double gainDb = fading->CalcRxPower(0, here, there) - lossDb;
                slotLoss->SetLoss(here, there, -gainDb);
                std::cout << DbToRatio(gainDb) << ' ';
            }
            std::cout << std::endl;
        } else if (command == "send") {
            std::string mode, hex;
            double dbm;
            std::cin >> a >> mode >> dbm >> hex;
            Send(a, TxVector(mode), dbm, FromHex(hex));
        } else if (command == "run") {
            RunSlot();
        } else if (command == "airtime") {
            std::string mode;
            std::cin >> mode >> a;
            Time total = MicroSeconds(-SIFS_US);
            for (auto frame : Frames(std::string(a, 0), Mac48Address())) {
                total += UntilNextFrame(frame, TxVector(mode));
            }
            std::cout << total.GetMicroSeconds() << std::endl;
        } else {
            NS_FATAL_ERROR("unknown command " << command);
        }
    }
    Simulator::Destroy();
}
