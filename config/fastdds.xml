<?xml version="1.0" encoding="UTF-8"?>
<!--
A scan is larger than Fast DDS's buffers, so a busy machine loses fragments of it. A reader asks
for them again at the writer's next heartbeat, which by default is up to three seconds away.
Heartbeats are sent only while something is unacknowledged. A scan takes several such rounds, and in
each the reader and the writer would hold their answers back for 5 ms.
-->
<dds xmlns="http://www.eprosima.com">
  <profiles>
    <data_writer profile_name="bin_picking" is_default_profile="true">
      <times>
        <heartbeatPeriod><sec>0</sec><nanosec>50000000</nanosec></heartbeatPeriod>
        <nackResponseDelay><sec>0</sec><nanosec>1000000</nanosec></nackResponseDelay>
      </times>
    </data_writer>
    <data_reader profile_name="bin_picking_reader" is_default_profile="true">
      <times>
        <heartbeatResponseDelay><sec>0</sec><nanosec>1000000</nanosec></heartbeatResponseDelay>
      </times>
    </data_reader>
  </profiles>
</dds>
