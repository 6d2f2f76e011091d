<?xml version="1.0" encoding="UTF-8"?>
<!-- An unattended radio relay station. The design and the figures are invented. Time is in hours. -->
<opsa-mef>
  <define-fault-tree name="station">
    <define-gate name="off-air">
      <label>The station relays nothing</label>
      <or>
        <basic-event name="antenna"/>
        <gate name="no-channel"/>
        <gate name="no-power"/>
      </or>
    </define-gate>
    <define-gate name="no-channel">
      <and>
        <or><basic-event name="radio-1"/><basic-event name="converter-1"/></or>
        <or><basic-event name="radio-2"/><basic-event name="converter-2"/></or>
      </and>
    </define-gate>
    <define-gate name="no-power">
      <label>Two of the three battery strings are dead</label>
      <atleast min="2">
        <basic-event name="battery-1"/>
        <basic-event name="battery-2"/>
        <basic-event name="battery-3"/>
      </atleast>
    </define-gate>
  </define-fault-tree>

  <model-data>
    <!-- A gamma deviate takes a shape and a scale. Its mean is their product. -->
    <define-parameter name="radio" unit="hours-1">
      <gamma-deviate><float value="3"/><float value="3e-6"/></gamma-deviate>
    </define-parameter>
    <define-parameter name="converter" unit="hours-1">
      <gamma-deviate><float value="2"/><float value="2e-6"/></gamma-deviate>
    </define-parameter>
    <define-parameter name="battery" unit="hours-1">
      <gamma-deviate><float value="3"/><float value="5e-6"/></gamma-deviate>
    </define-parameter>

    <define-basic-event name="antenna">
      <exponential>
        <gamma-deviate><float value="2"/><float value="1e-6"/></gamma-deviate>
        <system-mission-time/>
      </exponential>
    </define-basic-event>
    <define-basic-event name="radio-1">
      <exponential><parameter name="radio"/><system-mission-time/></exponential>
    </define-basic-event>
    <define-basic-event name="radio-2">
      <exponential><parameter name="radio"/><system-mission-time/></exponential>
    </define-basic-event>
    <define-basic-event name="converter-1">
      <exponential><parameter name="converter"/><system-mission-time/></exponential>
    </define-basic-event>
    <define-basic-event name="converter-2">
      <exponential><parameter name="converter"/><system-mission-time/></exponential>
    </define-basic-event>
    <define-basic-event name="battery-1">
      <exponential><parameter name="battery"/><system-mission-time/></exponential>
    </define-basic-event>
    <define-basic-event name="battery-2">
      <exponential><parameter name="battery"/><system-mission-time/></exponential>
    </define-basic-event>
    <define-basic-event name="battery-3">
      <exponential><parameter name="battery"/><system-mission-time/></exponential>
    </define-basic-event>
  </model-data>
</opsa-mef>
