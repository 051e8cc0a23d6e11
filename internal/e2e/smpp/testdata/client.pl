# An SMPP client for the tests. Each line of input is a JSON array of a Net::SMPP
# method and its arguments, and each line of output is the PDU that came of it.
use strict;
use warnings;
use Encode qw(encode decode);
use JSON::PP;
use Net::SMPP;

$| = 1;
my $json = JSON::PP->new->utf8;
my %charsets = (0 => 'gsm0338', 3 => 'latin1', 8 => 'UTF-16BE', 0xf0 => 'gsm0338');
my $smpp;

while (my $line = <STDIN>) {
    my ($method, $given) = @{ $json->decode($line) };
    my %args = %{ $given || {} };
    # "hex" goes before "text", as a user data header does.
    my $data = pack('H*', delete $args{hex} // '') . encode($charsets{ $args{data_coding} // 0 }, delete $args{text} // '');
    $args{ length $data > 254 || $method eq 'data_sm' ? 'message_payload' : 'short_message' } = $data if length $data;
    $args{$_} = pack('H*', $args{$_}) for grep { /^sar_/ } keys %args;

    my $pdu;
    if ($method =~ /^new_/) {
        ($smpp, $pdu) = Net::SMPP->$method('127.0.0.1', %args);
    } elsif ($method eq 'receive') {
        $pdu = $smpp->read_pdu;
        my $response = $pdu->{cmd} == 6 ? 'unbind_resp' : 'deliver_sm_resp';
        $smpp->$response(seq => $pdu->{seq}, $pdu->{cmd} == 6 ? () : (message_id => ''));
        $pdu->{text} = decode($charsets{ $pdu->{data_coding} }, my $copy = $pdu->{short_message}) if $pdu->{cmd} == 5;
    } else {
        $pdu = $smpp->$method(%args);
    }
    die "no PDU after $method\n" unless $pdu;
    print $json->encode({ map { $_ => '' . ($pdu->{$_} // '') } grep { !ref $pdu->{$_} } keys %$pdu }), "\n";
}
