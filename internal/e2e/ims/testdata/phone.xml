<?xml version="1.0" encoding="UTF-8"?>
<!-- A phone that takes each MESSAGE, and sends RP-ACK for one that is no report itself.
     SIPp cannot copy an octet of a body, so the RP reference is always 0. -->
<scenario name="phone">
  <recv request="MESSAGE">
    <action>
      <ereg regexp="In-Reply-To: *([^[:space:]]+)" search_in="msg" assign_to="isReport,answers"/>
      <ereg regexp="sip:[^>]+" search_in="hdr" header="P-Asserted-Identity:" check_it="true" assign_to="gateway"/>
    </action>
  </recv>
  <send next="report" test="isReport"><![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:];tag=[pid]
      [last_Call-ID:]
      [last_CSeq:]
      Content-Length: 0
  ]]></send>
  <send retrans="500"><![CDATA[
      MESSAGE [$gateway] SIP/2.0
      Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:[number]@[domain]>;tag=[pid]
      To: <[$gateway]>
      Call-ID: ack///[call_id]
      In-Reply-To: [call_id]
      CSeq: 1 MESSAGE
      Content-Type: application/vnd.3gpp.sms
      Content-Length: 6

      \x02\x00\x41\x02\x00\x00
  ]]></send>
  <recv response="202" next="end">
    <action><log message="delivery [call_id]"/></action>
  </recv>
  <label id="report"/>
  <nop><action><log message="report on [$answers]"/></action></nop>
  <label id="end"/>
  <timewait milliseconds="4000"/>
</scenario>
